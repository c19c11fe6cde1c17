// What a client sent reaches its target, and what a target sent reaches its client.

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { once } from "node:events";
import { WebSocket } from "ws";
import { serveWisp } from "../../../adapters/wisp-server/mod.ts";
import { FakeClock } from "../../../stack/testing/mod.ts";
import { decodeWisp, encodeWisp } from "../../../wisp/mod.ts";
import { bytes, close, collect, connect, data, digest, info } from "../../support/wisp.ts";
import { pattern, scriptedServer, testWith, text, until } from "../../support/wisp.ts";

const MiB = 1 << 20;

Deno.test("a slow target gets the whole upload before a reset, or the loss of its client", async () => {
  const endings = [(socket) => socket.deliver(close(1, 3)), (socket) => socket.close()];
  for (const end of endings) {
    for (const hasDialled of [true, false]) {
      const { socket, clock, targets } = scriptedServer();
      socket.deliver(connect(1));
      if (hasDialled) await clock.advance(0);
      for (let count = 0; count < 8; count++) socket.deliver(data(1, pattern(60_000)));
      end(socket);
      await clock.advance(29_000);
      const { data: received, error } = await collect(targets[0].readable);
      assert.deepEqual([received.length, error.code], [480_000, "reset"]);
      await clock.advance(0);
      assert.equal(clock.pendingTimers, 0);
    }
  }
});

Deno.test("a target's last words wait for a slow client, though the upload has failed", async () => {
  const { socket, clock, targets } = scriptedServer({ version: 2 });
  socket.deliver(info([0xd0, 4, 0, 0, 0]), connect(1));
  await clock.advance(0);
  targets[0].readable.cancel(new Error("closed for reading"));
  targets[0].writable.getWriter().write(bytes("413 Too large"));
  socket.deliver(data(1, bytes("upload")));
  await clock.advance(60_000);
  socket.deliver({ type: "window", streamId: 1, credit: 100 });
  await clock.advance(1000);
  assert.equal(socket.sentOf("data").map(({ payload }) => text(payload)).join(""), "413 Too large");
  assert.deepEqual(socket.sentOf("close"), [close(1, 3)]);
});

Deno.test("large packets wait for a slow target, in order and past the socket's end", async () => {
  const { socket, clock, targets } = scriptedServer({ maxBufferSize: MiB });
  const upload = pattern(5 * MiB + 10);
  const parts = [[0, 3 * MiB], [3 * MiB, 3 * MiB + 10], [3 * MiB + 10]];
  socket.deliver(connect(1), ...parts.map((part) => data(1, upload.subarray(...part))));
  socket.deliver(close(1, 2));
  socket.close();
  const chunks = [];
  await clock.advance(0);
  assert.ok(socket.paused);
  for await (const chunk of targets[0].readable) {
    chunks.push(chunk);
    await clock.advance(20_000);
  }
  assert.equal(digest(Buffer.concat(chunks)), digest(upload));
});

Deno.test("a target that takes nothing holds up its neighbours for a while only", async () => {
  const { socket, clock, targets } = scriptedServer({ maxBufferSize: MiB });
  socket.deliver(connect(1), connect(2), data(1, pattern(4 * MiB)), data(2, bytes("fine")));
  await clock.advance(60_000);
  assert.deepEqual([socket.sentOf("close"), socket.paused], [[close(1, 3)], false]);
  assert.equal(text((await collect(targets[1].readable, 4)).data), "fine");
});

async function dialPlainly(use, options, socketOptions = {}) {
  const server = use(await serveWisp({ shutdownMs: 0, ...options }));
  const socket = new WebSocket(server.url, socketOptions);
  use({ close: () => socket.terminate() });
  await once(socket, "message");
  socket.send(encodeWisp(connect(1)));
  return { server, socket };
}

testWith("a default server takes a packet that is larger than a stream's buffer", async (use) => {
  const upstream = { connect: () => new TransformStream() };
  const { server, socket } = await dialPlainly(use, { upstream });
  const [upload, echoes] = [pattern(20 * MiB), []];
  let echoedSize = 0;
  socket.on("message", (message) => {
    const { payload } = decodeWisp(message);
    if (payload) echoedSize += (echoes.push(payload), payload.length);
  });
  socket.send(encodeWisp(data(1, upload)));
  await until(() => echoedSize === upload.length);
  assert.equal(digest(Buffer.concat(echoes)), digest(upload));
  await until(() => server.stats().memoryUsed === 0);
  assert.deepEqual(server.stats().limitsHit, {});
});

testWith("a message that is still arriving counts against the memory budget", async (use) => {
  const upstream = { connect: () => new TransformStream() };
  const limits = { maxMemorySize: 8 * MiB, maxMessageSize: 64 * MiB };
  const { server, socket } = await dialPlainly(use, { upstream, ...limits });
  socket.on("error", () => {}).send(new Uint8Array(3 * MiB), { fin: false });
  await until(() => server.stats().memoryUsed > MiB);
  socket.send(new Uint8Array(4 * MiB), { fin: false });
  await until(() => server.stats().clients === 0);
  const { limitsHit, memoryUsed } = server.stats();
  assert.deepEqual([limitsHit, memoryUsed], [{ maxMemorySize: 1 }, 0]);
});

testWith("a client that is slow to download is pinged among its data", async (use) => {
  const download = new Blob([pattern(2 * MiB)]);
  const connect = () => ({ readable: download.stream(), writable: new WritableStream() });
  const { socket } = await dialPlainly(use, { upstream: { connect }, clock: new FakeClock() });
  let pings = 0;
  socket.on("ping", () => pings++);
  await until(() => pings >= 3);
  assert.ok(pings <= 8);
});
