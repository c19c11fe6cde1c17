// The Wisp server and the CORS proxy where they are handlers: in the real workerd, as
// examples/worker deploys them, and under Deno.serve. Every target is a server on loopback.

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { buildSync } from "esbuild";
import { WebSocket as PausableWebSocket } from "ws";
import { corsProxyHandler } from "../../adapters/cors-proxy/mod.ts";
import { directUpstream } from "../../adapters/direct/mod.ts";
import { wispUpstream } from "../../adapters/wisp/mod.ts";
import { wispHandler } from "../../adapters/wisp-handler/mod.ts";
import { encodeWisp } from "../../wisp/mod.ts";
import { startOrigin, TEXT } from "../support/http_origin.ts";
import { ROOT, start, tempDir } from "../support/process.ts";
import { healthOf, knock, viaProxy } from "../support/servers.ts";
import { bytes, collect, dialWispJs, digest, echoes, freePort, local } from "../support/wisp.ts";
import { pattern, record, send, serveEcho, serveTcp, testWith, until } from "../support/wisp.ts";
import { connect, serveFlood } from "../support/wisp.ts";

const ORIGIN = "https://app.example.com";
const BLOB = pattern(3 << 20);
const LOOPBACK = { allow: ["127.0.0.1"] };
const example = (name) => readFileSync(`${ROOT}examples/worker/${name}`, "utf8");

/** Runs the example with further `options`. workerd lets it reach nothing but loopback. */
async function startWorkerd(options, date = /date = "(.*)"/.exec(example("wrangler.toml"))[1]) {
  const [dir, port] = [tempDir(), await freePort()];
  const contents = example("worker.js").replace("connect,", `$& ...${JSON.stringify(options)},`);
  // On the neutral platform, a `node:` import fails the build.
  buildSync({
    stdin: { contents, resolveDir: ROOT },
    alias: { "guestwire/adapters/cloudflare": `${ROOT}adapters/cloudflare/mod.ts` },
    external: ["cloudflare:*"],
    platform: "neutral",
    bundle: true,
    outfile: `${dir.path}/worker.js`,
  });
  writeFileSync(
    `${dir.path}/config.capnp`,
    `using Workerd = import "/workerd/workerd.capnp";
    const config :Workerd.Config = (
      services = [
        (name = "internet", network = (allow = ["local"])),
        (name = "main", worker = (
          modules = [(name = "worker.js", esModule = embed "worker.js")],
          compatibilityDate = "${date}",
          bindings = [(name = "ORIGIN", text = "${ORIGIN}"), (name = "TOKEN", text = "token")],
        )),
      ],
      sockets = [(name = "http", address = "127.0.0.1:${port}", service = "main")],
    );`,
  );
  const { default: { default: binary } } = await import("workerd");
  const workerd = start([binary, "serve", `${dir.path}/config.capnp`]);
  const url = `http://127.0.0.1:${port}/token/`;
  await Promise.race([
    until(() => healthOf(url).catch(() => false)),
    workerd.exited.then(({ stderr }) => assert.fail(stderr)),
  ]);
  return {
    url,
    async close() {
      const { stderr } = await workerd.stop();
      dir[Symbol.dispose]();
      assert.doesNotMatch(stderr, /uncaught/i);
    },
  };
}

function startDenoServe({ allow, ...options }) {
  const admit = (request) => new URL(request.url).pathname === "/token/";
  const door = { origins: [ORIGIN], admit, shutdownMs: 0, ...options };
  const upstream = directUpstream({ allow });
  const wisp = wispHandler({ ...door, upstream, upgrade: Deno.upgradeWebSocket });
  const proxy = corsProxyHandler({ ...door, allow });
  const server = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    (request, info) => (request.headers.has("upgrade") ? wisp : proxy)(request, info),
  );
  return {
    url: `http://127.0.0.1:${server.addr.port}/token/`,
    close: () => Promise.all([wisp.close(), proxy.close()]).then(() => server.shutdown()),
  };
}

const ws = ({ url }) => url.replace("http", "ws");
const HOSTS = {
  "workerd": startWorkerd,
  "workerd at an older date": (options) => startWorkerd(options, "2025-04-01"),
  "Deno.serve": startDenoServe,
};

for (const [host, startHost] of Object.entries(HOSTS)) {
  testWith(`${host}: our client echoes, half-closes, and hears of failures`, async (use) => {
    const wisp = use(wispUpstream(ws(use(await startHost(LOOPBACK)))));
    const echo = use(await serveEcho());
    await Promise.all([1, 2, 3].map(async () => await echoes(await wisp.connect(echo), BLOB)));

    const halfClosed = await wisp.connect(echo);
    await new Response("all of it").body.pipeTo(halfClosed.writable);
    assert.equal(await new Response(halfClosed.readable).text(), "all of it");

    await assert.rejects(wisp.connect(local(await freePort())), { name: "WispError" });
    const rude = await serveTcp((socket) => socket.on("data", () => socket.resetAndDestroy()));
    const cut = await wisp.connect(use(rude));
    await send(cut.writable, bytes("x"));
    assert.equal((await collect(cut.readable)).error?.code, "reset");

    const other = use(await serveEcho());
    const aborted = await wisp.connect(other);
    await echoes(aborted);
    await aborted.writable.abort();
    await until(() => other.sockets.size === 0);
  });

  testWith(`${host}: wisp-js's client echoes, and its upload outlives it`, async (use) => {
    const server = use(await startHost(LOOPBACK));
    for (const version of [1, 2]) {
      const client = await dialWispJs(ws(server), { wisp_version: version });
      assert.equal(client.wisp_version, version);
      const stream = client.create_stream("127.0.0.1", use(await serveEcho()).port);
      const echoed = record(stream);
      for (let at = 0; at < BLOB.length; at += 16384) stream.send(BLOB.slice(at, at + 16384));
      await until(() => echoed.size === BLOB.length);
      assert.equal(digest(Buffer.concat(echoed.chunks)), digest(BLOB));

      // More than the kernel holds for a target that has yet to read.
      const upload = pattern(12 << 20);
      const sink = use(await serveTcp((socket) => socket.pause()));
      const uploading = client.create_stream("127.0.0.1", sink.port);
      await until(() => sink.sockets.size === 1);
      uploading.send(upload);
      uploading.close();
      client.close();
      await until(() => client.ws.readyState === WebSocket.CLOSED);
      const [[target], chunks] = [sink.sockets, []];
      target.on("data", (chunk) => chunks.push(chunk)).resume();
      await until(() => target.readableEnded);
      assert.equal(digest(Buffer.concat(chunks)), digest(upload));
    }
  });

  testWith(`${host}: a client that stops reading makes its target wait`, async (use) => {
    const server = use(await startHost(LOOPBACK));
    const flood = use(await serveFlood(256 << 20));
    // Version 1 has no credit for downloads, so only the WebSocket's backlog can tell.
    const socket = new PausableWebSocket(ws(server));
    use({ close: () => socket.terminate() });
    await once(socket, "message");
    socket.pause();
    socket.send(encodeWisp({ ...connect(1), ...local(flood.port) }));
    await until(() => flood.sentSize > 1 << 20);
    // The target has stopped once a whole transfer for another client passes without its moving.
    const [other, echo] = [use(wispUpstream(ws(server))), use(await serveEcho())];
    for (let sentSize = 0; sentSize < flood.sentSize;) {
      sentSize = flood.sentSize;
      await echoes(await other.connect(echo), pattern(1 << 20));
    }
    assert.ok(flood.sentSize < 64 << 20, `${flood.sentSize}`);
  });

  testWith(`${host}: the CORS proxy carries both directions, and shows a cut`, async (use) => {
    const { url } = use(await startHost(LOOPBACK));
    const site = `http://127.0.0.1:${use(await startOrigin()).port}`;
    const headers = { origin: ORIGIN };
    assert.equal(await (await viaProxy(url, `${site}/text`, { headers })).text(), TEXT);
    assert.equal(await (await viaProxy(url, `${site}/gzip`)).text(), TEXT);
    assert.equal((await viaProxy(url, `${site}/redirect?to=/text`)).status, 302);
    const seen = await (await viaProxy(url, site, { method: "PUT", body: BLOB })).json();
    assert.deepEqual([seen.digest, +seen.headers["content-length"]], [digest(BLOB), BLOB.length]);
    await assert.rejects(viaProxy(url, `${site}/cut-chunked`).then((response) => response.text()));
  });

  testWith(`${host}: the door and the destination policy hold`, async (use) => {
    const server = use(await startHost({ maxClientsPerAddress: 2 }));
    const [echo, site] = [use(await serveEcho()), use(await startOrigin())];
    await assert.rejects(use(wispUpstream(ws(server))).connect(echo), { code: "blocked" });
    await assert.rejects(viaProxy(server.url, `http://127.0.0.1:${site.port}/`), /not public/);
    assert.deepEqual([echo.sockets.size, site.requests.length], [0, 0]);

    const statusOf = async (...args) => use(await knock(...args)).status;
    assert.equal(await statusOf(server.url.replace("token", "guess")), 403);
    assert.equal(await statusOf(server.url, { origin: "https://other.example" }), 403);
    assert.equal(await statusOf(server.url, { origin: ORIGIN }), 101);
    assert.equal(await statusOf(server.url), 429);
    await assert.rejects(viaProxy(server.url.replace("token", "guess"), "http://a.test/"), /admit/);
  });

  testWith(`${host}: two clients that share a rate both get all their bytes`, async (use) => {
    const server = use(await startHost({ ...LOOPBACK, maxBytesPerSecond: 1 << 20 }));
    const echo = use(await serveEcho());
    await Promise.all([600_000, 1_000_000].map(async (size) => {
      const wisp = wispUpstream(ws(server));
      await echoes(await wisp.connect(echo), pattern(size)).finally(wisp.close);
    }));
  });
}
