import assert from "node:assert/strict";
import { once } from "node:events";
import net from "node:net";
import { WebSocket } from "ws";
import { wispUpstream } from "../../../adapters/wisp/mod.ts";
import { serveWisp } from "../../../adapters/wisp-server/mod.ts";
import { FakeClock } from "../../../stack/testing/mod.ts";
import { bytes, close, connect, data, scriptedServer } from "../../support/wisp.ts";
import { TARGET, testWith, until } from "../../support/wisp.ts";

const upstream = { connect: () => new TransformStream() };

Deno.test("the stalest UDP flow gives way to a new stream, and an open connection never", async () => {
  const { socket, clock } = scriptedServer({ maxStreams: 3 });
  socket.deliver(connect(1), connect(2, "udp"), connect(3, "udp"));
  await clock.advance(60_000);
  socket.deliver(data(2, bytes("still here")));
  for (const streamId of [4, 5, 6]) {
    socket.deliver(connect(streamId));
    await clock.advance(60_000);
  }
  assert.deepEqual(socket.sentOf("close"), [close(3, 0x49), close(2, 0x49), close(6, 0x49)]);
});

Deno.test("an unanswered dial gives way once it is stale, unless it holds data", async () => {
  const silent = { connect: () => new Promise(() => {}) };
  const { socket, clock } = scriptedServer({ maxStreams: 2, upstream: silent });
  socket.deliver(connect(1), data(1, bytes("request")), connect(2), connect(3));
  await clock.advance(2000);
  socket.deliver(connect(4));
  assert.deepEqual(socket.sentOf("close"), [close(3, 0x49), close(2, 0x49)]);
});

Deno.test("targets that are slow to close do not lock their client out", async () => {
  const { socket, clock, targets } = scriptedServer({ maxStreams: 2 });
  for (let streamId = 1; streamId <= 20; streamId++) {
    socket.deliver(connect(streamId), close(streamId, 2));
    await clock.advance(1);
  }
  assert.deepEqual([socket.sentOf("close"), targets.length], [[], 20]);
});

testWith("a client that dawdles in its handshake gives way to a new one", async (use) => {
  const clock = new FakeClock();
  const server = use(await serveWisp({ upstream, clock, maxClients: 2 }));
  const settled = use(wispUpstream(server.url));
  await settled.connect(TARGET);
  const dawdler = new WebSocket(server.url, ["wisp-v2"]);
  await once(dawdler, "message");
  await clock.advance(2000);
  await Promise.all([use(wispUpstream(server.url)).connect(TARGET), once(dawdler, "close")]);
  assert.deepEqual([server.stats().clients, server.stats().streams], [2, 2]);
});

testWith("connections that say nothing give way to one that does", async (use) => {
  const server = use(await serveWisp({ upstream, clock: new FakeClock(), maxClients: 1 }));
  let droppedCount = 0;
  for (let count = 0; count < 1030; count++) {
    const mute = net.connect(server.localAddress.port, "127.0.0.1");
    use({ close: () => mute.destroy() });
    await once(mute.on("error", () => {}).on("close", () => droppedCount++).resume(), "connect");
  }
  await use(wispUpstream(server.url)).connect(TARGET);
  await until(() => droppedCount >= 6);
  assert.equal(droppedCount, 6);
});
