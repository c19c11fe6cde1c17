import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { once } from "node:events";
import net from "node:net";
import { WebSocket } from "ws";
import { wispUpstream } from "../../../adapters/wisp/mod.ts";
import { acceptWisp, serveWisp } from "../../../adapters/wisp-server/mod.ts";
import { FakeClock } from "../../../stack/testing/fake_clock.ts";
import { NetworkError } from "../../../wisp/mod.ts";
import {
  bytes,
  close,
  collect,
  connect,
  data,
  digest,
  echoes,
  freePort,
  local,
  pattern,
} from "../../support/wisp.ts";
import { ScriptedSocket, send, serveEcho, serveFlood, serveTcp } from "../../support/wisp.ts";
import { serveUdpEcho, TARGET, testWith, text, until } from "../../support/wisp.ts";

const BLOB = pattern(8 << 20);
const echoing = { connect: () => Promise.resolve(new TransformStream()) };

async function start(use, options = {}, clientOptions = {}) {
  const allow = options.upstream ? undefined : ["127.0.0.1"];
  const server = use(await serveWisp({ allow, ...options }));
  return { server, wisp: use(wispUpstream(server.url, clientOptions)) };
}

/** Opens a plain WebSocket, and gives it or the status of the refusal. */
function upgrade(use, url, options = {}, protocols = []) {
  const socket = new WebSocket(url, protocols, options);
  use({ close: () => socket.terminate() });
  return new Promise((resolve) => {
    socket.on("open", () => resolve(socket));
    socket.on("error", (error) => resolve(Number(error.message.match(/\d{3}/))));
  });
}

testWith("a half-close crosses our server in both directions", async (use) => {
  const { server, wisp } = await start(use);
  const summer = await serveTcp((socket) => {
    const chunks = [];
    socket.on("data", (chunk) => chunks.push(chunk));
    socket.on("end", () => socket.end(digest(Buffer.concat(chunks))));
  });
  const first = await wisp.connect(use(summer));
  await send(first.writable, BLOB);
  await first.writable.close();
  assert.equal(await new Response(first.readable).text(), digest(BLOB));

  let heard = "";
  const listener = await serveTcp((socket) => socket.end("bye").on("data", (c) => heard += c));
  const second = await wisp.connect(use(listener));
  assert.equal(await new Response(second.readable).text(), "bye");
  await new Response("one more thing").body.pipeTo(second.writable);
  await until(() => heard === "one more thing" && !server.stats().streams);
  assert.equal(server.stats().memoryUsed, 0);
});

testWith("streams stalled in either direction hold a window, and stop no other", async (use) => {
  const { server, wisp } = await start(use);
  const flood = use(await serveFlood(64 << 20));
  let heldSize = 0;
  const memory = { reserve: (size) => !!(heldSize += size), release: (size) => heldSize -= size };
  const download = await wisp.connect(flood, { memory });
  const upload = await wisp.connect(use(await serveTcp((socket) => socket.pause())));
  let uploaded = false;
  send(upload.writable, new Uint8Array(64 << 20)).then(() => uploaded = true, () => {});
  await until(() => heldSize === 1 << 20);
  await echoes(await wisp.connect(use(await serveEcho())), BLOB);
  assert.deepEqual([heldSize, uploaded], [1 << 20, false]);
  assert.ok(flood.sentSize < 32 << 20 && server.stats().memoryUsed <= 2 << 20);
  assert.equal((await collect(download.readable, 64 << 20)).data.length, 64 << 20);
});

testWith("refusals reject the dial, and resets cross in both directions", async (use) => {
  const { wisp } = await start(use);
  await assert.rejects(wisp.connect(local(await freePort())), { code: "refused", reason: 0x44 });
  const rude = await serveTcp((socket) => socket.on("data", () => socket.resetAndDestroy()));
  const cut = await wisp.connect(use(rude));
  await send(cut.writable, bytes("x"));
  assert.equal((await collect(cut.readable)).error.code, "reset");
  const echo = use(await serveEcho());
  const aborted = await wisp.connect(echo);
  await echoes(aborted);
  await aborted.writable.abort();
  await until(() => !echo.sockets.size);
});

testWith("datagrams cross our server, even empty ones", async (use) => {
  const { server, wisp } = await start(use);
  const { readable, writable } = await wisp.connectUdp(use(await serveUdpEcho()));
  const reader = readable.getReader();
  for (const size of [0, 1, 9000]) {
    await send(writable, pattern(size));
    assert.deepEqual((await reader.read()).value, pattern(size));
  }
  await writable.close();
  assert.ok((await reader.read()).done);
  await until(() => !server.stats().streams);
});

testWith("by default the server is on loopback, and will not dial it", async (use) => {
  const { server, wisp } = await start(use, { allow: undefined });
  const echo = use(await serveEcho());
  await assert.rejects(wisp.connect(echo), { code: "blocked" });
  assert.deepEqual([server.localAddress.hostname, echo.sockets.size], ["127.0.0.1", 0]);
});

testWith("a password is required, and a wrong one fails at once", async (use) => {
  const options = { upstream: echoing, password: "sesame" };
  const { server, wisp } = await start(use, options, { credentials: { password: "sesame" } });
  await echoes(await wisp.connect(TARGET));
  for (const [credentials, reason] of [[undefined, 0xc2], [{ password: "sesam" }, 0xc0]]) {
    await assert.rejects(use(wispUpstream(server.url, { credentials })).connect(TARGET), {
      reason,
    });
  }
  assert.equal(server.stats().limitsHit.password, 2);
  await assert.rejects(serveWisp({ password: "" }), TypeError);
});

testWith("pages of other sites are refused, even under a rebound name", async (use) => {
  const server = use(await serveWisp({ upstream: echoing, origins: ["https://App.test:443/"] }));
  const status = (origin, headers = {}) => upgrade(use, server.url, { origin, headers });
  const good = ["https://app.test", "http://localhost:8000", "http://127.0.0.1", "http://[::1]:1"];
  for (const origin of [undefined, ...good]) assert.ok(await status(origin) instanceof WebSocket);
  const bad = ["http://app.test", "null", "http://localhost.evil.test", "http://127.0.0.1.test"];
  for (const origin of bad) assert.equal(await status(origin), 403, origin);
  assert.equal(await status("http://evil.test:81", { host: "evil.test:81" }), 403);
  assert.equal(server.stats().limitsHit.origins, 5);
  await assert.rejects(serveWisp({ origins: ["app.test"] }), TypeError);
});

testWith("clients, streams and messages are limited and counted", async (use) => {
  const limits = { maxClients: 2, maxStreams: 1, maxMessageSize: 1000 };
  const { server, wisp } = await start(use, { upstream: echoing, ...limits });
  const first = await wisp.connect(TARGET);
  await assert.rejects(wisp.connect(TARGET), { code: "limit" });
  const other = await upgrade(use, server.url);
  assert.equal(await upgrade(use, server.url), 503);
  other.send(new Uint8Array(1001));
  assert.equal((await once(other, "close"))[0], 1009);
  await echoes(first);
  await first.readable.cancel();
  await echoes(await wisp.connect(TARGET));
  assert.deepEqual(server.stats().limitsHit, { maxClients: 1, maxStreams: 1, maxMessageSize: 1 });
});

testWith("stalled uploads stay within the server's memory budget", async (use) => {
  const { server, wisp } = await start(use, { upstream: echoing, maxMemorySize: 200_000 });
  const { writable } = await wisp.connect(TARGET);
  await assert.rejects(send(writable, BLOB), { code: "reset" });
  await until(() => !server.stats().streams);
  assert.deepEqual([server.stats().limitsHit, server.stats().memoryUsed], [
    { maxMemorySize: 1 },
    0,
  ]);
});

testWith("silent and vanished clients are dropped, and quiet ones kept", async (use) => {
  const clock = new FakeClock();
  const { server, wisp } = await start(use, { upstream: echoing, clock, shutdownMs: 0 });
  const quiet = await wisp.connect(TARGET);
  const mute = net.connect(server.localAddress.port, "127.0.0.1").on("error", () => {}).resume();
  await once(mute, "connect");
  const shy = await upgrade(use, server.url, {}, ["wisp-v2"]);
  const vanished = await upgrade(use, server.url, { autoPong: false });
  const dropped = Promise.all([once(mute, "close"), once(shy, "close"), once(vanished, "close")]);
  await clock.advance(10_000);
  await until(() => server.stats().clients === 2);
  for (let round = 0; round < 3; round++) {
    await clock.advance(30_000);
    await echoes(quiet);
  }
  await dropped;
  assert.deepEqual(server.stats().limitsHit, { handshakeTimeoutMs: 2, pingIntervalMs: 1 });
  await Promise.all([server.close(), clock.advance(0)]);
  assert.equal(clock.pendingTimers, 0);
});

testWith("the health route answers, and a port in use is named", async (use) => {
  const { url, localAddress: address } = use(await serveWisp());
  const base = url.replace("ws", "http");
  assert.equal(await (await fetch(`${base}health`)).text(), "ok\n");
  const other = await fetch(base);
  assert.deepEqual([other.status, await other.text()], [426, "This is a WebSocket server\n"]);
  await assert.rejects(serveWisp(address), new RegExp(`:${address.port}: .* already in use`));
});

testWith("a graceful stop lets a stream finish, and resets one that does not", async (use) => {
  const clock = new FakeClock();
  const { server, wisp } = await start(use, { upstream: echoing, clock });
  const [finishing, idle] = [await wisp.connect(TARGET), await wisp.connect(TARGET)];
  const stopped = server.close();
  await new Response("last").body.pipeTo(finishing.writable);
  assert.equal(await new Response(finishing.readable).text(), "last");
  await clock.advance(2000);
  assert.equal((await collect(idle.readable)).error.code, "reset");
  await stopped;
});

testWith("a throwing upstream or onError ends one stream only", async (use) => {
  const errors = [];
  const upstream = {
    connect({ port }) {
      if (port === 1) throw new Error("bug");
      return port === 2 ? Promise.reject(new NetworkError("unreachable", "")) : echoing.connect();
    },
  };
  const onError = (error) => assert.fail(errors.push(error.message));
  const { wisp } = await start(use, { upstream, onError });
  await assert.rejects(wisp.connect(local(1)), { code: "reset" });
  await assert.rejects(wisp.connect(local(2)), { code: "unreachable" });
  await assert.rejects(wisp.connectUdp(TARGET), { code: "blocked" });
  await echoes(await wisp.connect(TARGET));
  assert.deepEqual(errors, ["bug"]);
});

testWith("acceptWisp serves a WebSocket from Deno.serve", async (use) => {
  let connection;
  const http = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, (request) => {
    const { socket, response } = Deno.upgradeWebSocket(request, { protocol: "wisp-v2" });
    connection = acceptWisp(socket, { upstream: echoing, version: 2 });
    return response;
  });
  use({ close: () => http.shutdown() });
  const wisp = use(wispUpstream(`ws://127.0.0.1:${http.addr.port}/`));
  const socket = await wisp.connect(TARGET);
  await echoes(socket, BLOB);
  await socket.writable.close();
  assert.ok((await socket.readable.getReader().read()).done);
  wisp.close();
  await connection.closed;
});

Deno.test("packets for a closed stream do not trouble the server", async () => {
  const [socket, clock] = [new ScriptedSocket(), new FakeClock()];
  const connection = acceptWisp(socket, { upstream: echoing, clock });
  socket.deliver(connect(1), close(1, 2), data(1, bytes("late")), close(1, 2), close(9, 2));
  socket.deliver("text", [], [1, 7, 0, 0, 0, 3, 80, 0], connect(2), data(2, bytes("fine")));
  await clock.advance(0);
  assert.deepEqual(socket.sentOf("close"), [close(7, 0x41)]);
  assert.deepEqual(socket.sentOf("data").map(({ payload }) => text(payload)), ["fine"]);
  socket.close();
  await connection.closed;
  assert.equal(clock.pendingTimers, 0);
});

Deno.test("a dial that hangs is given up, and a target that lingers is let go", async () => {
  const [socket, clock, events] = [new ScriptedSocket(), new FakeClock(), []];
  const dials = [
    ({ signal }) => new Promise(() => signal.addEventListener("abort", () => events.push("abort"))),
    () => ({
      readable: new ReadableStream({ cancel: () => void events.push("cancel") }),
      writable: new WritableStream({ close: () => void events.push("FIN") }),
    }),
  ];
  acceptWisp(socket, { clock, upstream: { connect: (_, options) => dials.shift()(options) } });
  socket.deliver(connect(1), connect(2), close(2, 2));
  await clock.advance(30_000);
  assert.deepEqual([events, socket.sentOf("close")], [["FIN", "abort", "cancel"], [
    close(1, 0x43),
  ]]);
  assert.equal(clock.pendingTimers, 0);
});

Deno.test("a client that provokes replies and reads none is dropped", async () => {
  const socket = Object.assign(new ScriptedSocket(), { bufferedAmount: 2 << 20 });
  const { closed } = acceptWisp(socket, { upstream: echoing });
  for (let count = 0; count < 70_000; count++) socket.deliver({ ...connect(1), port: 0 });
  await closed;
  assert.ok(socket.sent.length <= 65536);
});
