// The three commands that run a server.

import assert from "node:assert/strict";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { WebSocket } from "ws";
import { webSocketLink } from "../../adapters/websocket/mod.ts";
import { wispUpstream } from "../../adapters/wisp/mod.ts";
import { checkedFetch } from "../../cli/_server_fetch.ts";
import { serveHttp } from "../../http/mod.ts";
import { createHost } from "../../mod.ts";
import { createAuthority } from "../../tls/mod.ts";
import { guestwireOnNode } from "../support/cli.ts";
import { startOrigin, TEXT } from "../support/http_origin.ts";
import { GUESTWIRE, start, tempDir } from "../support/process.ts";
import { healthOf, knock, startCommand, viaProxy } from "../support/servers.ts";
import { listenTls } from "../support/tls.ts";
import {
  bytes,
  collect,
  digest,
  echoes,
  local,
  pattern,
  send,
  serveEcho,
  testWith,
} from "../support/wisp.ts";

const PASSWORD = "sesame";

async function joinRelay(use, url) {
  const guest = use(createHost());
  guest.on("error", () => {}); // Its link fails when the command is killed.
  guest.attach(webSocketLink(new WebSocket(url)));
  await guest.requestLease();
  return guest;
}

/** How each command's client reaches a port, with a secret in every place that takes one. */
const CLIENTS = {
  "wisp-server": (use, url, password, port) =>
    use(wispUpstream(`${url}sesame/`, { credentials: { password } }))
      .connect(local(port)),
  async relay(use, url, password, port) {
    url += `sesame/?password=${password}`;
    assert.equal(use(await knock(url)).status, 101);
    await (await joinRelay(use, url)).connect(local(port));
  },
  "cors-proxy": async (_use, url, password, port) =>
    await (await viaProxy(`${url}sesame/?password=${password}`, `http://127.0.0.1:${port}/?sesame`))
      .text(),
};

for (const [name, reach] of Object.entries(CLIENTS)) {
  testWith(`${name} logs the time, the client and each denial, but no secret`, async (use) => {
    using dir = tempDir();
    const { port } = use(await startOrigin());
    const logs = ["--log", `--log-file=${dir.path}/log`];
    const flags = [`--password=${PASSWORD}`, `--allow=127.0.0.1:${port}`, ...logs];
    const server = use(await startCommand(name, flags));
    await reach(use, server.url, PASSWORD, port);
    await assert.rejects(reach(use, server.url, "sesame2", port));
    await reach(use, server.url, PASSWORD, use(await serveEcho()).port).catch(() => {});
    await knock(server.url, { origin: "https://other.example" });
    const { code, stdout, stderr } = await server.stop("SIGTERM");
    assert.equal(code, 0);

    const lines = [/(opened tcp|request GET) .*127.0.0.1/, /denied.*: password/, /refused tcp/];
    for (const { source } of [...lines, /denied from a page of https:..other.example: origins/]) {
      assert.match(stdout, RegExp(`^\\d{4}-\\S+Z 127.0.0.1 ${source}`, "m"));
    }
    const file = readFileSync(`${dir.path}/log`, "utf8");
    const events = file.trim().split("\n").map((line) => JSON.parse(line));
    assert.deepEqual(events.filter(({ client }) => !client).map(({ event }) => event), ["drain"]);
    const denials = events.filter(({ event }) => event === "denied");
    assert.deepEqual(denials.map(({ rule }) => rule), ["password", "origins"]);
    assert.doesNotMatch(stdout + stderr + file, /sesame/);
  });
}

for (const name of ["wisp-server", "relay"]) {
  testWith(`${name} keeps descriptors for others while one client wants all`, async (use) => {
    const program = ["prlimit", "--nofile=250", ...GUESTWIRE];
    const server = use(await startCommand(name, ["--allow=127.0.0.1", "--max-clients=4"], program));
    const join = () =>
      name === "relay" ? joinRelay(use, server.url) : use(wispUpstream(server.url));
    const target = local(use(await serveEcho()).port);
    const greedy = await join();
    let count = 0;
    for (let stream; count < 150 && (stream = await greedy.connect(target).catch(() => {}));) {
      // On Deno, a socket that has sent this much takes a second descriptor.
      await send(stream.writable, pattern(16 << 10));
      await collect(stream.readable, 16 << 10);
      count++;
    }
    assert.ok(count > 30 && count < 150, `${count}`);
    await echoes(await (await join()).connect(target));
    assert.equal(await healthOf(server.url), "200 ok");
    assert.doesNotMatch(server.output.stderr, /Out of file descriptors/);
  });
}

for (const runtime of ["Deno", "Node"]) {
  testWith(
    `cors-proxy streams both ways, and passes on a cut or a hang-up (${runtime})`,
    async (use) => {
      using dir = tempDir();
      const program = runtime === "Node" ? await guestwireOnNode(dir.path) : GUESTWIRE;
      const { url } = use(await startCommand("cors-proxy", ["--allow=127.0.0.1"], program));
      const origin = use(await startOrigin());
      const site = `http://127.0.0.1:${origin.port}`;
      for (const path of ["text", "gzip"]) {
        assert.equal(await (await viaProxy(url, `${site}/${path}`)).text(), TEXT);
      }
      assert.equal((await viaProxy(url, `${site}/204`)).status, 204);
      await assert.rejects(viaProxy(url, `${site}/cut-chunked`).then((it) => it.text()));

      // The site hears of an upload before its end has been sent.
      const [upload, pipe] = [pattern(3 << 20), new TransformStream()];
      const writer = pipe.writable.getWriter();
      const heard = origin.nextRequest();
      const answer = viaProxy(url, site, { method: "DELETE", body: pipe.readable });
      await Promise.all([writer.write(upload), heard]);
      await writer.close();
      assert.equal((await (await answer).json()).digest, digest(upload));

      const asked = origin.nextRequest();
      const events = await viaProxy(url, `${site}/events`);
      assert.deepEqual([...(await collect(events.body, 9)).data], [...bytes("data: 1\n\n")]);
      await events.body.cancel();
      const [siteConnectionClosed] = await asked;
      await siteConnectionClosed;
    },
  );
}

testWith("cors-proxy trusts DENO_CERT and NODE_EXTRA_CA_CERTS together", async (use) => {
  using dir = tempDir();
  const [settings, ports] = [[], []];
  for (const variable of ["DENO_CERT", "NODE_EXTRA_CA_CERTS"]) {
    const authority = await createAuthority();
    Deno.writeTextFileSync(`${dir.path}/${variable}`, authority.certificate);
    settings.push(`${variable}=${dir.path}/${variable}`);
    const site = listenTls(authority, (stream) => serveHttp(stream, () => new Response(TEXT)));
    ports.push(use({ ...site, close: site[Symbol.asyncDispose] }).port);
  }
  const program = ["env", ...settings, ...GUESTWIRE];
  const { url } = use(await startCommand("cors-proxy", ["--allow=localhost"], program));
  for (const port of ports) {
    assert.equal(await (await viaProxy(url, `https://localhost:${port}/`)).text(), TEXT);
  }
});

testWith("cors-proxy connects to the address that was checked, and to no other", async (use) => {
  const site = use(createServer((request, response) => response.end(request.headers.host)));
  await once(site.listen(0, "127.0.0.1"), "listening");
  const { port } = site.address();
  const verdicts = { "a.invalid": () => ["127.0.0.1"], "localhost": () => assert.fail("refused") };
  const { fetch } = use(checkedFetch(({ hostname }) => Promise.try(verdicts[hostname]), 8));
  assert.equal(await (await fetch(`http://a.invalid:${port}/`, {})).text(), `a.invalid:${port}`);
  await assert.rejects(
    fetch(`http://localhost:${port}/`, {}),
    ({ cause }) => /refused/.test(cause),
  );
});

testWith(
  "cors-proxy keeps few idle connections, however many sites it has fetched",
  async (use) => {
    const site = use(createServer({ keepAliveTimeout: 0 }, (_, response) => response.end()));
    let [openCount, mostOpen] = [0, 0];
    site.on("connection", (socket) => {
      mostOpen = Math.max(mostOpen, ++openCount);
      socket.on("close", () => openCount--);
    });
    await once(site.listen(0, "127.0.0.1"), "listening");
    const { fetch } = use(checkedFetch(() => Promise.resolve(["127.0.0.1"]), 8));
    for (let number = 0; number < 40; number++) {
      await (await fetch(`http://site${number}.invalid:${site.address().port}/`, {})).text();
    }
    assert.ok(mostOpen >= 4 && mostOpen < 20, `${mostOpen}`);
  },
);

testWith("an origin with a wildcard, which matches no page, gets a warning", async (use) => {
  const server = use(await startCommand("wisp-server", ["--origin=*,https://*.example.com"]));
  const { stderr } = await server.stop("SIGTERM");
  assert.match(stderr, /^guestwire: --origin https:..\*.example.com matches no page.*\n$/);
});

Deno.test("a server's flag with a bad value is named", async () => {
  for (const flag of ["--trusted-proxy=nginx", "--shutdown-timeout=30"]) {
    const { code, stderr } = await start([...GUESTWIRE, "relay", flag]).exited;
    assert.deepEqual([code, stderr.includes(flag.split("=")[0])], [2, true]);
  }
});
