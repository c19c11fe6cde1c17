// What was written reaches the target, however the stream then ends.

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { WebSocket } from "ws";
import { wispUpstream } from "../../../adapters/wisp/mod.ts";
import { serveWisp } from "../../../adapters/wisp-server/mod.ts";
import { bytes, close, collect, credit, data, digest, pattern } from "../../support/wisp.ts";
import { scriptedUpstream, send, serveTcp, serveWispJs } from "../../support/wisp.ts";
import { TARGET, testWith, until } from "../../support/wisp.ts";

const ENDINGS = {
  abort: ({ writable }) => writable.abort(),
  cancel: ({ readable }) => readable.cancel(),
  "a close and a cancel": ({ readable, writable }) =>
    writable.close().then(() => readable.cancel()),
};

for (const [name, end] of Object.entries(ENDINGS)) {
  testWith(`an upload survives ${name} through wisp-js, which discards its queue`, async (use) => {
    const wisp = use(wispUpstream(use(await serveWispJs(2)).url));
    for (const upload of [bytes("short"), pattern(500_000)]) {
      let received;
      const sink = await serveTcp(async (socket) => {
        received = Buffer.concat(await socket.toArray());
      });
      const socket = await wisp.connect(use(sink));
      await send(socket.writable, upload);
      await end(socket);
      await until(() => received);
      assert.equal(digest(received), digest(upload));
    }
  });
}

testWith("closing the upstream does not discard what waits in its WebSocket", async (use) => {
  let size = 0;
  const writable = () => new WritableStream({ write: (chunk) => void (size += chunk.length) });
  const connect = () => Promise.resolve({ readable: new ReadableStream(), writable: writable() });
  const server = use(await serveWisp({ upstream: { connect } }));
  const wisp = wispUpstream(server.url, { WebSocket });
  const sockets = await Promise.all(Array.from({ length: 12 }, () => wisp.connect(TARGET)));
  await Promise.all(sockets.map(({ writable }) => send(writable, pattern(1 << 20))));
  wisp.close();
  await until(() => !server.stats().streams);
  assert.equal(size, 12 << 20);
});

Deno.test("a short request outlasts the quiet time while the server is still dialling", async () => {
  const { clock, open } = scriptedUpstream();
  const { socket, readable, writable } = await open(4);
  await new Response("request").body.pipeTo(writable);
  await clock.advance(60_000);
  assert.deepEqual(socket.sentOf("close"), []);
  socket.deliver(data(1, bytes("reply")), close(1, 2));
  assert.equal(await new Response(readable).text(), "reply");
});

Deno.test("a reset waits for the server's queue only while that moves", async () => {
  const { clock, open } = scriptedUpstream();
  const { socket, readable, writable } = await open(4);
  await send(writable, bytes("request"));
  await readable.cancel();
  await assert.rejects(send(writable, bytes("more")), { code: "reset" });
  await clock.advance(29_000);
  socket.deliver(credit(1, 1), data(1, bytes("unheard")));
  await clock.advance(29_000);
  assert.deepEqual(socket.sentOf("close"), []);
  await clock.advance(1000);
  assert.deepEqual([socket.sentOf("close"), clock.pendingTimers], [[close(1, 3)], 0]);
});

Deno.test("a reset after the target has answered is sent at once", async () => {
  const { open } = scriptedUpstream();
  const { socket, readable, writable } = await open();
  await send(writable, bytes("request"));
  socket.deliver(data(1, bytes("reply")));
  await readable.cancel();
  assert.deepEqual([socket.sentOf("data").length, socket.sentOf("close")], [1, [close(1, 3)]]);
});

Deno.test("a chunk that is not bytes fails by name, and resets the stream", async () => {
  const { open } = scriptedUpstream();
  const { socket, readable, writable } = await open();
  await assert.rejects(send(writable, "text"), /chunk must be a Uint8Array/);
  assert.equal((await collect(readable)).error.code, "reset");
  assert.deepEqual(socket.sentOf("close"), [close(1, 3)]);
});
