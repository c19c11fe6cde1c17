// A socket as the gateway reads and writes it, by the fast path.
import assert from "node:assert/strict";
import { toStreams } from "../../../adapters/_sockets/tcp_streams.ts";
import { lockStream } from "../../../internal/byte_stream.ts";

const RESET = Object.assign(new Error("reset"), { code: "ECONNRESET" });
const chunk = Uint8Array.of(1);

/** A socket whose reads give `incoming` and then wait, and whose other calls are logged. */
function setUp(incoming, { write } = {}) {
  const calls = [];
  const log = (name) => () => (calls.push(name), Promise.resolve());
  const socket = {
    read() {
      if (incoming.length === 0) return new Promise(() => {});
      const next = incoming.shift();
      return next === RESET ? Promise.reject(next) : Promise.resolve(next);
    },
    write: write ?? log("write"),
    closeWrite: log("closeWrite"),
    isSending: () => false,
    close: log("close"),
    reset: log("reset"),
  };
  const channel = lockStream(toStreams(socket, { hostname: "192.0.2.1", port: 1 }, new Set()));
  return { channel, calls };
}

Deno.test("a socket is closed once both directions have ended", async () => {
  const { channel, calls } = setUp([chunk, undefined]);
  assert.equal(await channel.read(), chunk);
  assert.equal(await channel.read(), undefined);
  await channel.write(chunk);
  await channel.closeWrite();
  assert.deepEqual(calls, ["write", "closeWrite", "close"]);
});

Deno.test("a socket's reset reaches a read and a write", async () => {
  const { channel, calls } = setUp([RESET]);
  await assert.rejects(channel.read(), { code: "reset" });
  await assert.rejects(channel.readClosed, { code: "reset" });
  await assert.rejects(channel.write(chunk), { code: "reset" });
  assert.deepEqual(calls, ["reset"]);
});

Deno.test("after a failed write, a socket gives what came, and no clean end", async () => {
  const { channel } = setUp([chunk, undefined], { write: () => Promise.reject(RESET) });
  await assert.rejects(channel.write(chunk), { code: "reset" });
  assert.equal(await channel.read(), chunk);
  await assert.rejects(channel.read(), { code: "reset" });
});

Deno.test("a socket empties only a chunk that is recycled, and whose buffer is not shared", async () => {
  const large = () => new Uint8Array(1 << 16);
  const [incoming, outgoing, shared] = [large(), large(), large().subarray(1)];
  const { channel } = setUp([incoming, chunk]);
  await channel.write(outgoing);
  await channel.read();
  await channel.read();
  assert.deepEqual([incoming.length, outgoing.length], [1 << 16, 1 << 16]);
  for (const done of [incoming, outgoing, shared]) channel.recycle(done);
  assert.deepEqual([incoming.length, outgoing.length, shared.length], [0, 0, 0xffff]);
});
