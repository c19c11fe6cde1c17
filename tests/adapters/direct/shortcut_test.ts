// The way that the gateway reads and writes a socket: one step at a time, past the streams' queues.
import assert from "node:assert/strict";
import { toStreams } from "../../../adapters/_sockets/tcp_streams.ts";
import { takeShortcut } from "../../../internal/shortcuts.ts";

const RESET = Object.assign(new Error("reset"), { code: "ECONNRESET" });
const chunk = Uint8Array.of(1);

/** A socket whose reads give `incoming` and then wait, and whose other calls are logged. */
function setUp(incoming, { write, wrap = (stream) => stream } = {}) {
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
  const stream = wrap(toStreams(socket, { hostname: "192.0.2.1", port: 1 }, new Set()));
  const [reader, writer] = [stream.readable.getReader(), stream.writable.getWriter()];
  takeShortcut(stream, reader, writer);
  return { reader, writer, calls, isTaken: Object.hasOwn(reader, "read") };
}

Deno.test("a shortcut carries both directions to their clean ends", async () => {
  const { reader, writer, calls, isTaken } = setUp([chunk, undefined]);
  assert.ok(isTaken);
  assert.deepEqual(await reader.read(), { done: false, value: chunk });
  assert.equal((await reader.read()).done, true);
  await writer.write(chunk);
  await writer.close();
  assert.deepEqual(calls, ["write", "closeWrite", "close"]);
});

Deno.test("a shortcut reports a reset, to a read and to a write", async () => {
  const { reader, writer, calls } = setUp([RESET]);
  await assert.rejects(reader.read(), { code: "reset" });
  await assert.rejects(reader.closed, { code: "reset" });
  await assert.rejects(writer.write(chunk), { code: "reset" });
  assert.deepEqual(calls, ["reset"]);
});

Deno.test("after a failed write, a shortcut gives what came, and no clean end", async () => {
  const { reader, writer } = setUp([chunk, undefined], { write: () => Promise.reject(RESET) });
  await assert.rejects(writer.write(chunk), { code: "reset" });
  assert.equal((await reader.read()).value, chunk);
  await assert.rejects(reader.read(), { code: "reset" });
});

Deno.test("a shortcut passes by no stream that wraps a socket's", () => {
  const wrap = (stream) => ({ ...stream, writable: new WritableStream() });
  assert.equal(setUp([], { wrap }).isTaken, false);
});

Deno.test("a shortcut frees a large chunk that is done with, unless its buffer is shared", async () => {
  const large = () => new Uint8Array(1 << 16);
  const [incoming, outgoing, shared] = [large(), large(), large().subarray(1)];
  const written = Promise.withResolvers();
  const { reader, writer } = setUp([incoming, chunk], { write: () => written.promise });
  const writing = writer.write(outgoing);
  await reader.read();
  assert.deepEqual([incoming.length, outgoing.length], [1 << 16, 1 << 16]);
  written.resolve();
  await Promise.all([writing, writer.write(shared), reader.read()]);
  assert.deepEqual([incoming.length, outgoing.length, shared.length], [0, 0, 0xffff]);
});
