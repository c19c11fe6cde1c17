import assert from "node:assert/strict";
import { lockStream, StreamController } from "./byte_stream.ts";

const CHUNK = Uint8Array.of(1);
const ERROR = new Error("cut");

/** A channel whose calls wait until the test answers them. `next()` gives the next call. */
function setUp() {
  const [resets, calls, waiting] = [[], [], []];
  const call = (name) => (chunk) => {
    const made = { name, chunk, ...Promise.withResolvers() };
    if (waiting.length) waiting.shift()(made);
    else calls.push(made);
    return made.promise;
  };
  const controller = new StreamController({
    read: call("read"),
    write: call("write"),
    closeWrite: call("closeWrite"),
    reset: (reason) => resets.push(reason),
    recycle() {},
  });
  const next = () => calls.shift() ?? new Promise((resolve) => waiting.push(resolve));
  return { controller, stream: controller.stream, next, calls, resets };
}

const PATHS = {
  "the fast path": lockStream,
  "the streams": ({ readable, writable }) =>
    lockStream({ readable: { getReader: () => readable.getReader() }, writable }),
};

for (const [path, lock] of Object.entries(PATHS)) {
  const test = (name, run) =>
    Deno.test(`by ${path}, ${name}`, () => {
      const made = setUp();
      return run(lock(made.stream), made);
    });

  test("both directions reach their clean ends", async (channel, { next, resets }) => {
    assert.equal(!!channel.recycle, lock === lockStream);
    for (const chunk of [CHUNK, undefined]) {
      const reading = channel.read();
      (await next()).resolve(chunk);
      assert.equal(await reading, chunk);
    }
    const writing = channel.write(CHUNK);
    const write = await next();
    write.resolve();
    await writing;
    const closing = channel.closeWrite();
    const close = await next();
    close.resolve();
    await Promise.all([closing, channel.readClosed, channel.writeClosed]);
    channel.reset(ERROR);
    assert.deepEqual([write.chunk, close.name, resets], [CHUNK, "closeWrite", []]);
  });

  test("a reset does not wait for a write that is stuck", async (channel, { next, resets }) => {
    const writing = channel.write(CHUNK);
    await next();
    channel.reset(ERROR);
    await assert.rejects(writing, ERROR);
    assert.deepEqual(resets, [ERROR]);
  });

  test("a failure ends the calls under way, and no more are made", async (channel, made) => {
    const underWay = [channel.read(), channel.write(CHUNK)];
    await Promise.all([made.next(), made.next()]);
    made.controller.fail(ERROR);
    made.controller.endReading();
    const all = [...underWay, channel.readClosed, channel.writeClosed];
    await Promise.all(all.map((promise) => assert.rejects(promise, ERROR)));
    await assert.rejects(channel.read(), ERROR);
    await assert.rejects(channel.write(CHUNK), ERROR);
    assert.deepEqual([made.calls, made.resets], [[], []]);
  });

  test("a chunk that was just given comes before a failure", async (channel, made) => {
    const reading = channel.read();
    (await made.next()).resolve(CHUNK);
    made.controller.fail(ERROR);
    assert.equal(await reading, CHUNK);
    await assert.rejects(channel.read(), ERROR);
  });

  test("an early end waits for the read under way", async (channel, made) => {
    const reading = channel.read();
    const read = await made.next();
    made.controller.endReading();
    read.resolve(CHUNK);
    assert.equal(await reading, CHUNK);
    await channel.readClosed;
    assert.equal(await channel.read(), undefined);
  });

  test("reading goes on after a write has failed", async (channel, { next }) => {
    const writing = channel.write(CHUNK);
    (await next()).reject(ERROR);
    await assert.rejects(writing, ERROR);
    await assert.rejects(channel.writeClosed, ERROR);
    const reading = channel.read();
    (await next()).resolve(CHUNK);
    assert.equal(await reading, CHUNK);
  });

  test("writing what is not bytes resets the channel", async (channel, { resets }) => {
    await assert.rejects(channel.write("text"), TypeError);
    await assert.rejects(channel.readClosed, TypeError);
    assert.equal(resets.length, 1);
  });
}

Deno.test("the fast path skips no wrapper and no queued chunk", () => {
  const wrapped = setUp().stream;
  wrapped.writable = new WritableStream();
  assert.equal(lockStream(wrapped).recycle, undefined);

  const { stream, controller } = setUp();
  const writer = stream.writable.getWriter();
  writer.write(CHUNK);
  writer.releaseLock();
  assert.equal(controller.queuedChunks, 1);
  assert.equal(lockStream(stream).recycle, undefined);
});

Deno.test("a chunk that comes after a cancel is dropped", async () => {
  const { stream, next, resets } = setUp();
  const reader = stream.readable.getReader();
  const reading = reader.read();
  (await next()).resolve(CHUNK);
  await reader.cancel(ERROR);
  assert.equal((await reading).done, true);
  await assert.rejects(stream.writable.getWriter().closed, ERROR);
  assert.deepEqual(resets, [ERROR]);
});

Deno.test("a channel that throws fails that direction, as one that rejects does", async () => {
  const { stream } = new StreamController({ read: () => assert.fail("thrown") });
  const channel = lockStream(stream);
  await assert.rejects(channel.read(), /thrown/);
  await assert.rejects(channel.readClosed, /thrown/);
});
