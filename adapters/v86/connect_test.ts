import assert from "node:assert/strict";
import { decodeDns, encodeDns } from "../../dns/mod.ts";
import { createHost } from "../../mod.ts";
import { FakeV86 } from "../../tests/support/fake_v86.ts";
import { createAuthority } from "../../tls/mod.ts";
import { RawHttp } from "../../tests/support/http.ts";
import { socketTo, startTls } from "../../tests/support/http_tls.ts";
import { connectV86 } from "./connect.ts";

/** Connects an emulator whose guest is a host, and gives that host its lease. */
async function boot(netDevice, options) {
  const [emulator, guest] = [new FakeV86("hidden", netDevice.id), createHost()];
  const gateway = connectV86(emulator, netDevice, options);
  guest.attach({
    open: ({ receive }) => emulator.bus.send = (_, frame) => receive(frame),
    send: (frame) => (emulator.emit(`net${emulator.id}-send`, frame), true),
    close() {},
  });
  emulator.run();
  await guest.requestLease();
  return { emulator, guest, gateway, [Symbol.dispose]: () => (gateway.close(), guest.close()) };
}

const echoUrl = { fetch: { fetch: (url) => new Response(url) } };

/** Records where it was asked to connect, and never opens. */
function silentWebSocket() {
  const sockets = [];
  const made = Promise.withResolvers();
  class WebSocket extends EventTarget {
    readyState = 0;
    constructor(url) {
      super();
      sockets.push(Object.assign(this, { url }));
      made.resolve(this);
    }
    close() {
      this.readyState = 3;
    }
  }
  return { WebSocket, made: made.promise };
}

Deno.test("connectV86 takes v86's addresses", async () => {
  const router_mac = "52:54:00:0a:0b:0c";
  using net = await boot({ router_ip: "10.0.2.2", vm_ip: "10.0.2.15", router_mac, id: 1 });
  await net.guest.probe({ hostname: "10.0.2.2", port: 53 });
  assert.equal(net.gateway.neighbors()[0].address, "10.0.2.15");
  assert.equal(net.guest.neighbors()[0].mac, router_mac);
});

Deno.test("connectV86 finds the CORS proxy in each spelling", async () => {
  const page = "http://site.test/";
  for (
    const [netDevice, prefix] of [
      [{ relay_url: "fetch" }],
      [{ relay_url: "fetch://" }],
      [{ relay_url: "fetch", cors_proxy: "https://p.test/?u=" }, "https://p.test/?u="],
      [{ relay_url: "fetch://p.test/?u=" }, "https://p.test/?u="],
      [{ relay_url: "fetch://localhost:8/?u=" }, "http://localhost:8/?u="],
      [{ relay_url: "fetch:http://p.test/?u=" }, "http://p.test/?u="],
    ]
  ) {
    using net = await boot(netDevice, echoUrl);
    const fetched = await (await net.guest.fetch(page)).text();
    assert.equal(fetched, prefix ? prefix + encodeURIComponent(page) : page);
  }
});

Deno.test("connectV86's corsProxy wins over net_device's", async () => {
  const corsProxy = (url) => `https://p.test/${url}`;
  using net = await boot({ relay_url: "fetch://other.test/?u=" }, { ...echoUrl, corsProxy });
  const fetched = await (await net.guest.fetch("http://site.test/")).text();
  assert.equal(fetched, "https://p.test/http://site.test/");
});

Deno.test("connectV86 warns once of each misspelt option, and of no other", () => {
  const [warn, warnings] = [console.warn, []];
  console.warn = (text) => warnings.push(/mean "(\w+)"/.exec(text)[1]);
  try {
    const right = {
      offload: true,
      webSockets: true,
      fetch: {},
      wisp: {},
      isolate: true,
      mtu: 1500,
    };
    connectV86(new FakeV86(), { type: "virtio", relay_url: "fetch" }, right).close();
    connectV86(new FakeV86(), { relayUrl: "fetch" }, { ofload: true, isolated: true }).close();
  } finally {
    console.warn = warn;
  }
  assert.deepEqual(warnings, ["relay_url", "offload", "isolate"]);
});

Deno.test("connectV86 asks a DoH server only if one is named", async () => {
  const original = globalThis.fetch;
  const asked = [];
  globalThis.fetch = (url, { body }) => {
    asked.push(url);
    return new Response(encodeDns({ ...decodeDns(body), isResponse: true, responseCode: 3 }));
  };
  try {
    for (
      const netDevice of [
        { relay_url: "wisp://w.test/" },
        { relay_url: "fetch", dns_method: "doh" },
        { relay_url: "fetch", doh_server: "unused.test" },
        { relay_url: "wisp://w.test/", dns_method: "static", doh_server: "unused.test" },
        { relay_url: "wisp://w.test/", doh_server: "a.test" },
        { relay_url: "fetch", dns_method: "doh", doh_server: "b.test" },
      ]
    ) {
      const upstream = { connect: () => Promise.reject(new Error("Not dialled")) };
      using net = await boot(netDevice, { upstream });
      net.gateway.on("error", () => {});
      const resolvesByDoh = netDevice.doh_server === "a.test" || netDevice.doh_server === "b.test";
      await assert.rejects(net.guest.connect({ hostname: "site.test", port: 80 }), {
        code: resolvesByDoh ? "unreachable" : "refused",
      });
    }
  } finally {
    globalThis.fetch = original;
  }
  assert.deepEqual([...new Set(asked)], ["https://a.test/dns-query", "https://b.test/dns-query"]);
});

for (const end of ["close", "destroy"]) {
  Deno.test(`connectV86 closes its Wisp socket at ${end}`, async () => {
    const { WebSocket, made } = silentWebSocket();
    using net = await boot({ relay_url: "wisps://w.test/wisp/" }, { wisp: { WebSocket } });
    net.guest.connect({ hostname: "site.test", port: 22 }).catch(() => {});
    const socket = await made;
    await (end === "close" ? net.gateway.close() : net.emulator.destroy());
    assert.deepEqual([socket.url, socket.readyState], ["wss://w.test/wisp/", 3]);
  });
}

Deno.test("connectV86 leaves an upstream that it was given open", () => {
  let closes = 0;
  connectV86(new FakeV86(), {}, {
    upstream: { connect: () => assert.fail("dialled"), close: () => closes++ },
  }).close();
  assert.equal(closes, 0);
});

Deno.test("connectV86 says what to do with any other relay_url", () => {
  const connect = (relay_url) => () => connectV86(new FakeV86(), { relay_url });
  assert.throws(connect("wss://relay.test/"), /give that relay_url to v86/);
  assert.throws(connect("inbrowser"), /must be fetch/);
});

Deno.test("connectV86 gives an authority to both the gateway and the fetch upstream", async () => {
  using net = await boot({ relay_url: "fetch" }, {
    ...echoUrl,
    authority: await createAuthority(),
  });
  const certificate = await (await net.guest.fetch("http://guestwire.internal/ca.pem")).text();
  using socket = await socketTo(await net.guest.connect({ hostname: "site.test", port: 443 }));
  using secure = await startTls(socket, "site.test", { certificate });
  const { body } = await new RawHttp(secure).send("GET /a HTTP/1.0\r\n\r\n").response();
  assert.equal(body, "https://site.test/a");
});
