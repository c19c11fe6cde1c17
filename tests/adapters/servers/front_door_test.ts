// What the Wisp server, the relay and the CORS proxy share. Each test runs against all three.

import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { planDescriptors } from "../../../adapters/_listener/descriptors.ts";
import { addressFinder } from "../../../adapters/_server/addresses.ts";
import { corsProxyHandler } from "../../../adapters/cors-proxy/mod.ts";
import { serveRelay } from "../../../adapters/relay/mod.ts";
import { serveWisp } from "../../../adapters/wisp-server/mod.ts";
import { FakeClock } from "../../../stack/testing/mod.ts";
import { tempDir } from "../../support/process.ts";
import { codeInGuide, knock } from "../../support/servers.ts";
import { testWith, until } from "../../support/wisp.ts";

const upstream = { connect: () => new TransformStream() };

const overWebSockets = (serve) => async (options) => {
  const server = await serve({ upstream, ...options });
  return { ...server, knock: (path, headers) => knock(server.url + path, headers) };
};

/** Each gives `knock`, whose result has a `status`, and holds a client's place until `close`. */
const SERVERS = {
  "Wisp": overWebSockets(serveWisp),
  "relay": overWebSockets(serveRelay),
  "CORS proxy"(options) {
    const sites = { fetch: () => new Response(new ReadableStream()) };
    const handler = corsProxyHandler({ ...sites, ...options });
    async function knock(path, headers) {
      const url = `http://localhost/${path}?guestwire=1`;
      const body = "GET http://site.test/ HTTP/1.1\r\n\r\n";
      const request = new Request(url, { method: "POST", body, headers });
      const response = await handler(request, { remoteAddr: { hostname: "127.0.0.1" } });
      return { status: response.status, close: () => response.body.cancel().catch(() => {}) };
    }
    return { knock, stats: handler.stats, close: handler.close };
  },
};

const from = (address) => ({ "x-forwarded-for": address });
const BEHIND_PROXY = { trustedProxies: ["127.0.0.0/8"] };

async function start(serve, use, options) {
  const events = [];
  const server = use(await serve({ onEvent: (event) => events.push(event), ...options }));
  async function statusOf(path = "", headers = {}) {
    const { status } = use(await server.knock(path, headers));
    return status < 300 ? "in" : status;
  }
  const denials = () =>
    events.filter(({ type }) => type === "denied").map(({ client, rule }) => `${client} ${rule}`);
  return { server, events, statusOf, denials };
}

for (const [name, serve] of Object.entries(SERVERS)) {
  testWith(`${name}: an address, or a /64, has only so many clients`, async (use) => {
    const options = { ...BEHIND_PROXY, maxClientsPerAddress: 1 };
    const { server, statusOf, denials } = await start(serve, use, options);
    const first = use(await server.knock("", from("192.0.2.1")));
    const expected = [
      ["::ffff:192.0.2.1", 429],
      ["192.0.2.2", "in"],
      ["2001:db8:0:1::1", "in"],
      ["2001:db8:0:1:ffff::2", 429],
      ["2001:db8:0:2::1", "in"],
    ];
    for (const [address, status] of expected) {
      assert.equal(await statusOf("", from(address)), status, address);
    }
    await first.close();
    await until(() => server.stats().clients === 3);
    assert.equal(await statusOf("", from("192.0.2.1")), "in");
    assert.deepEqual(denials(), [
      "192.0.2.1 maxClientsPerAddress",
      "2001:db8:0:1:ffff::2 maxClientsPerAddress",
    ]);
  });

  testWith(`${name}: only a listed proxy may name the client`, async (use) => {
    const options = { trustedProxies: ["192.0.2.9"], maxClientsPerAddress: 1 };
    const { statusOf, denials } = await start(serve, use, options);
    assert.equal(await statusOf("", from("192.0.2.1")), "in");
    assert.equal(await statusOf("", from("192.0.2.2")), 429);
    assert.deepEqual(denials(), ["127.0.0.1 maxClientsPerAddress"]);
  });

  testWith(`${name}: admit lets in only what it answers with true`, async (use) => {
    const [clock, errors, clients] = [new FakeClock(), [], []];
    const answers = {
      "/yes": () => Promise.resolve(true),
      "/no": () => false,
      "/truthy": () => "no",
      "/throws": () => assert.fail("bug"),
      "/hangs": () => new Promise(() => {}),
    };
    const { server, events, statusOf } = await start(serve, use, {
      ...BEHIND_PROXY,
      clock,
      onError: ({ message }) => errors.push(message),
      admit: (request, client) => (clients.push(client), answers[new URL(request.url).pathname]()),
    });
    for (const path of ["no", "truthy", "throws"]) assert.equal(await statusOf(path), 403);
    // The listener's own deadline may cut the connection first.
    const hanging = statusOf("hangs").catch(() => 403);
    await until(() => clients.length === 4);
    await clock.advance(10_000);
    assert.equal(await hanging, 403);
    assert.equal(await statusOf("yes", from("192.0.2.1")), "in");
    assert.deepEqual([clients.at(-1), server.stats().limitsHit.admit], ["192.0.2.1", 4]);
    assert.deepEqual(errors, ["bug", "No answer from admit in 10000 ms"]);
    assert.doesNotMatch(JSON.stringify(events), /yes|truthy/);
  });

  testWith(
    `${name}: clients that admit keeps waiting cannot pass a limit together`,
    async (use) => {
      const waiting = [];
      const admit = () => new Promise((resolve) => waiting.push(resolve));
      const { statusOf } = await start(serve, use, { admit, maxClients: 1 });
      const statuses = Promise.all([statusOf(), statusOf(), statusOf()]);
      await until(() => waiting.length === 3);
      for (const answer of waiting) answer(true);
      assert.deepEqual((await statuses).sort(), [503, 503, "in"]);
    },
  );

  testWith(`${name}: the guide's token admits until it expires`, async (use) => {
    using dir = tempDir();
    writeFileSync(`${dir.path}/token.js`, codeInGuide("An expiring token", "js"));
    const { issueToken, admitTokens } = await import(`file://${dir.path}/token.js`);
    const { statusOf } = await start(serve, use, { admit: admitTokens("secret") });
    const token = await issueToken("secret", 3_600_000);
    assert.equal(await statusOf(`${token}/`), "in");
    const expired = await issueToken("secret", -1);
    for (const bad of [expired, `9${token}`, await issueToken("guess", 3_600_000), "x"]) {
      assert.equal(await statusOf(`${bad}/`), 403);
    }
  });

  Deno.test(`${name}: a mistaken option is refused by name, and a misspelt one warned of`, async () => {
    const mistakes = {
      admit: true,
      trustedProxies: ["proxy.example"],
      maxClientsPerAddress: 0,
      maxStreamsPerSecond: "5",
      maxBytesPerSecond: -1,
      shutdownMs: NaN,
      onEvent: "log",
    };
    for (const [option, value] of Object.entries(mistakes)) {
      await assert.rejects(async () => await serve({ [option]: value }), RegExp(option));
    }
    const [warn, warnings] = [console.warn, []];
    console.warn = (text) => warnings.push(text);
    try {
      await (await serve({ admitt: () => false })).close();
    } finally {
      console.warn = warn;
    }
    assert.match(warnings.join("\n"), /^.*"admitt".*"admit".*$/);
  });
}

testWith("a malformed request for a WebSocket is reported, and holds no place", async (use) => {
  const { server, statusOf, denials } = await start(SERVERS.Wisp, use, {});
  assert.equal(await statusOf("", { "sec-websocket-version": "1" }), 400);
  assert.deepEqual([denials(), server.stats().clients], [["127.0.0.1 malformed"], 0]);
});

Deno.test("X-Forwarded-For is read from the right, past the listed proxies", () => {
  const find = addressFinder(["10.0.0.0/8", "::1"]);
  const cases = [
    ["::ffff:10.0.0.1", "192.0.2.66, 192.0.2.1, 10.0.0.2", "192.0.2.1"],
    ["::1", "[2001:DB8::1]:443", "2001:db8::1"],
    ["10.0.0.1", "192.0.2.1:5678", "192.0.2.1"],
    ["10.0.0.1", "192.0.2.66, <script>", "10.0.0.1"],
    ["10.0.0.1", "", "10.0.0.1"],
    ["fe80::1%eth0", "192.0.2.66", "fe80::1"],
    [undefined, "192.0.2.66", "unknown"],
  ];
  for (const [peer, field, client] of cases) assert.equal(find(peer, field), client);
});

Deno.test("the default limits fit within the descriptors, and are as ever where those abound", () => {
  for (const limit of [100, 256, 1024, 1072, 4096, 65_536]) {
    const { maxClients, spareConnections, sockets } = planDescriptors(undefined, limit);
    assert.ok(maxClients + spareConnections + sockets < limit && sockets > maxClients);
    assert.equal(maxClients === 256, limit >= 1072);
  }
  assert.equal(planDescriptors(5000, 100).maxClients, 5000);
  assert.equal(planDescriptors(undefined, Infinity).sockets, Infinity);
});
