// The rates for each address slow its traffic, lose none of it, and leave other addresses alone.

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { WebSocket } from "ws";
import { corsProxyHandler } from "../../../adapters/cors-proxy/mod.ts";
import { serveRelay } from "../../../adapters/relay/mod.ts";
import { webSocketLink } from "../../../adapters/websocket/mod.ts";
import { wispHandler } from "../../../adapters/wisp-handler/mod.ts";
import { createHost } from "../../../mod.ts";
import { FakeClock } from "../../../stack/testing/mod.ts";
import { viaProxy } from "../../support/servers.ts";
import { close, collect, connect, data, digest, pattern } from "../../support/wisp.ts";
import { ScriptedSocket, TARGET, testWith, until } from "../../support/wisp.ts";

/** Targets that each send `download`, and keep what they are sent. */
function recordingUpstream(download = new Uint8Array()) {
  const targets = [];
  function connect() {
    const target = { chunks: [], size: 0, isEnded: false };
    targets.push(target);
    const writable = new WritableStream({
      write: (chunk) => void (target.size += (target.chunks.push(chunk.slice()), chunk.length)),
      close: () => void (target.isEnded = true),
    });
    return { writable, readable: new ReadableStream({ start: (it) => it.enqueue(download) }) };
  }
  return { targets, upstream: { connect } };
}

function scriptedWisp(options, download?) {
  const clock = new FakeClock();
  const { targets, upstream } = recordingUpstream(download);
  let socket;
  const upgrade = () => ({ socket, response: new Response() });
  const handler = wispHandler({ clock, upstream, upgrade, ...options });
  async function join(hostname) {
    const ours = socket = new ScriptedSocket();
    Object.assign(ours, { pause: () => ours.paused = true, resume: () => ours.paused = false });
    const request = new Request("http://wisp.test/", { headers: { upgrade: "websocket" } });
    await handler(request, { remoteAddr: { hostname } });
    return ours;
  }
  return { clock, targets, handler, join };
}

const downloadOf = (socket) => Buffer.concat(socket.sentOf("data").map(({ payload }) => payload));

Deno.test("Wisp: new streams wait their turn, past the dial's timeout, and all open", async () => {
  const { clock, targets, join } = scriptedWisp({ maxStreamsPerSecond: 2 });
  const greedy = await join("192.0.2.1");
  for (let id = 1; id <= 100; id++) greedy.deliver(connect(id));
  await clock.advance(10_000);
  assert.equal(targets.length, 2 + 20);
  (await join("192.0.2.2")).deliver(connect(1));
  await clock.advance(0);
  assert.equal(targets.length, 23);
  await clock.advance(39_000);
  assert.deepEqual([targets.length, greedy.sentOf("close")], [101, []]);
});

Deno.test("Wisp: a stream that is given up gives its turn back", async () => {
  const { clock, targets, join } = scriptedWisp({ maxStreamsPerSecond: 1 });
  const socket = await join("192.0.2.1");
  socket.deliver(connect(1));
  for (let id = 2; id < 100; id++) socket.deliver(connect(id), close(id, 3));
  socket.deliver(connect(100));
  await clock.advance(1000);
  assert.equal(targets.length, 2);
});

Deno.test("Wisp: an address's clients share its rate, which reconnecting does not renew", async () => {
  const file = pattern(100_000);
  const { clock, join } = scriptedWisp({ maxBytesPerSecond: 10_000 }, file);
  const sockets = [await join("2001:db8::1"), await join("2001:db8::2"), await join("192.0.2.1")];
  for (const socket of sockets) socket.deliver(connect(1));
  await clock.advance(5000);
  const [a, b, c] = sockets.map((socket) => downloadOf(socket).length);
  assert.deepEqual([a + b, c], [60_000, 60_000]);
  await clock.advance(14_000);
  for (const socket of sockets) assert.equal(digest(downloadOf(socket)), digest(file));

  for (const socket of sockets) socket.deliver(close(1, 3)), socket.close();
  await clock.advance(0);
  const again = await join("2001:db8::3");
  again.deliver(connect(1));
  await clock.advance(1000);
  assert.equal(downloadOf(again).length, 10_000);
});

Deno.test("Wisp: a slowed upload arrives whole, long after its client has gone", async () => {
  const { clock, targets, join } = scriptedWisp({ maxBytesPerSecond: 1000 });
  const [socket, upload] = [await join("192.0.2.1"), pattern(60_000)];
  socket.deliver(connect(1), data(1, upload), data(1, upload), close(1, 2));
  socket.close();
  await clock.advance(50_000);
  assert.equal(targets[0].size, 51_000);
  await clock.advance(70_000);
  const received = Buffer.concat(targets[0].chunks);
  assert.deepEqual([digest(received), targets[0].isEnded], [
    digest(Buffer.concat([upload, upload])),
    true,
  ]);
});

Deno.test("Wisp: slowed uploads pause their WebSocket before they run out of memory", async () => {
  const limits = { maxBytesPerSecond: 100_000, maxMemorySize: 2 << 20 };
  const { clock, targets, join } = scriptedWisp(limits);
  const socket = await join("192.0.2.1");
  for (let id = 1; id <= 50; id++) {
    socket.deliver(connect(id), data(id, pattern(60_000)));
    while (socket.paused) await clock.advance(100);
  }
  await clock.advance(30_000);
  assert.deepEqual(socket.sentOf("close"), []);
  assert.deepEqual(targets.map(({ size }) => size), Array(50).fill(60_000));
});

Deno.test("Wisp: messages for no stream are slowed too", async () => {
  const { clock, targets, join } = scriptedWisp({ maxBytesPerSecond: 1000 });
  const socket = await join("192.0.2.1");
  socket.deliver(data(9, pattern(50_000)), connect(1));
  await clock.advance(49_000);
  assert.deepEqual([socket.paused, targets.length], [true, 0]);
  await clock.advance(100);
  assert.deepEqual([socket.paused, targets.length], [false, 1]);

  socket.deliver(data(9, pattern(50_000)), close(1, 3));
  socket.close();
  await clock.advance(0);
  assert.equal(clock.pendingTimers, 0);
});

/** Runs `clock` until `work` is done, while real sockets move. Gives the time that it took. */
async function timeOn(clock, work) {
  const startedAt = clock.now();
  let isDone = false;
  const done = work.finally(() => isDone = true);
  await until(() => isDone || clock.advance(100).then(() => false));
  await done;
  return clock.now() - startedAt;
}

testWith("relay: both directions and new streams are slowed, and nothing is lost", async (use) => {
  const [clock, file] = [new FakeClock(), pattern(300_000)];
  const { targets, upstream } = recordingUpstream(file);
  const limits = { maxBytesPerSecond: 50_000, maxStreamsPerSecond: 1, pingIntervalMs: 1e9 };
  const relay = use(await serveRelay({ clock, upstream, pacing: false, ...limits }));
  using guest = createHost();
  guest.attach(webSocketLink(new WebSocket(relay.url)));
  await guest.requestLease();

  const { readable, writable } = await guest.connect(TARGET);
  const download = collect(readable, file.length);
  assert.ok(await timeOn(clock, download) >= 5000);
  assert.equal(digest((await download).data), digest(file));
  new Response(file).body.pipeTo(writable);
  // What the WebSocket had read before it paused is paid for afterwards.
  assert.ok(await timeOn(clock, until(() => targets[0].isEnded)) >= 2000);
  assert.equal(digest(Buffer.concat(targets[0].chunks)), digest(file));

  const dials = Promise.all([1, 2, 3].map(() => guest.connect(TARGET)));
  assert.ok(await timeOn(clock, dials) >= 2000);
  assert.deepEqual(Object.keys(relay.stats().limitsHit), Object.keys(limits).slice(0, 2));
});

function scriptedProxy(options) {
  const clock = new FakeClock();
  const fetch = async (_url, { body }) => new Response(await new Response(body).bytes());
  const handler = corsProxyHandler({ clock, fetch, ...options });
  const ask = (request?) =>
    viaProxy("http://localhost/", "http://site.test/", { send: handler, ...request });
  return { clock, handler, ask };
}

Deno.test("CORS proxy: both directions and new requests are slowed, and nothing is lost", async () => {
  const { clock, ask } = scriptedProxy({ maxBytesPerSecond: 10_000, maxStreamsPerSecond: 1 });
  const body = pattern(50_000);
  const echoed = ask({ method: "PUT", body }).then((response) => response.bytes());
  assert.ok(await timeOn(clock, echoed) >= 8000);
  assert.deepEqual(await echoed, body);
  const three = Promise.all([1, 2, 3].map(async () => await (await ask()).text()));
  assert.ok(await timeOn(clock, three) >= 2000);
});

Deno.test("CORS proxy: when it is full, a stalled request gives way, and is seen to be cut", async () => {
  const { clock, handler, ask } = scriptedProxy({ maxClients: 1 });
  const stalled = await ask({ method: "PUT", body: pattern(50_000) });
  await clock.advance(29_000);
  await assert.rejects(ask(), { code: "limit" });
  await clock.advance(1000);
  await (await ask()).text();
  await assert.rejects(stalled.bytes());
  await handler.close();
});
