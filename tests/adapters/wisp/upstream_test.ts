import assert from "node:assert/strict";
import { wispUpstream } from "../../../adapters/wisp/mod.ts";
import { bytes, close, collect, credit, data, digest, info, pattern } from "../../support/wisp.ts";
import { scriptedUpstream, send, TARGET, text } from "../../support/wisp.ts";

const sentData = (socket) => socket.sentOf("data").flatMap(({ payload }) => [...payload]);

function account(size) {
  const memory = {
    used: 0,
    reserve: (bytes) => memory.used + bytes <= size && !!(memory.used += bytes),
    release: (bytes) => memory.used -= bytes,
  };
  return memory;
}

Deno.test("wispUpstream connects lazily, and names the target", async () => {
  const { sockets, open } = scriptedUpstream();
  assert.equal(sockets.length, 0);
  const { socket } = await open();
  assert.deepEqual(socket.sent, [{ type: "connect", streamId: 1, protocol: "tcp", ...TARGET }]);
  assert.throws(() => wispUpstream("http://wisp.test/"), TypeError);
  assert.throws(() => wispUpstream("ws://wisp.test/", { quietMs: NaN }), RangeError);
});

Deno.test("each stream queues on its own when its credit runs out", async () => {
  const { clock, upstream, open } = scriptedUpstream();
  const { socket, writable } = await open(2);
  const upload = pattern(5 * 65536);
  const written = send(writable, upload);
  await send((await upstream.connect(TARGET)).writable, new Uint8Array(0));
  await clock.advance(0);
  assert.deepEqual(socket.sentOf("data").map((packet) => packet.streamId), [1, 1, 2]);
  socket.deliver(credit(1, 1), credit(1, 0));
  await clock.advance(0);
  assert.equal(socket.sentOf("data").length, 3);
  socket.deliver(credit(1, 0xffffffff));
  await clock.advance(0);
  assert.equal(socket.sentOf("data").length, 5);
  socket.deliver(credit(1, 2));
  await written;
  assert.equal(digest(Uint8Array.from(sentData(socket))), digest(upload));
});

Deno.test("writes wait while the WebSocket is backed up", async () => {
  const { clock, open } = scriptedUpstream();
  const { socket, writable } = await open();
  socket.bufferedAmount = 2 << 20;
  const written = send(writable, bytes("x"));
  await clock.advance(1000);
  assert.deepEqual(sentData(socket), []);
  socket.bufferedAmount = 0;
  await clock.runUntil(written);
  assert.deepEqual([sentData(socket), clock.pendingTimers], [[120], 0]);
});

Deno.test("packets for a closed stream are harmless, whichever side closed it", async () => {
  const { upstream, open } = scriptedUpstream();
  const { socket, readable } = await open();
  await upstream.connect(TARGET);
  const third = await upstream.connect(TARGET);
  await readable.cancel();
  socket.deliver(close(2, 2));
  for (const id of [1, 2, 99]) socket.deliver(data(id, bytes("late")), credit(id, 1), close(id, 2));
  socket.deliver("text", [], [0xee, 3, 0, 0, 0], data(3, bytes("fine")), close(3, 2));
  assert.equal(await new Response(third.readable).text(), "fine");
  assert.deepEqual(socket.sentOf("close"), [close(1, 3)]);
});

Deno.test("every finished connection sends one CLOSE", async () => {
  const { clock, upstream, open } = scriptedUpstream();
  const { socket, readable } = await open(1);
  await readable.cancel();
  const writer = (await upstream.connect(TARGET)).writable.getWriter();
  const stuck = assert.rejects(writer.write(pattern(200_000)), { code: "reset" });
  await clock.advance(0);
  await Promise.all([writer.abort(), stuck]);
  await (await upstream.connectUdp(TARGET)).writable.close();
  await (await upstream.connect(TARGET)).writable.close();
  await clock.advance(5000);
  assert.deepEqual(socket.sentOf("close"), [close(1, 3), close(2, 3), close(3, 2), close(4, 2)]);
  assert.equal(clock.pendingTimers, 0);
});

Deno.test("replies flow after a half-close, and the quiet close is not a clean end", async () => {
  const { clock, open } = scriptedUpstream();
  const { socket, readable, writable } = await open();
  const reply = collect(readable);
  await writable.close();
  for (const part of "abc") {
    await clock.advance(4999);
    socket.deliver(data(1, bytes(part)));
  }
  assert.deepEqual(socket.sentOf("close"), []);
  const { data: all, error } = await clock.runUntil(reply);
  assert.deepEqual([text(all), error.code, clock.now()], ["abc", "timeout", 3 * 4999 + 5000]);
});

Deno.test("the quiet time waits for the socket, the server's queue and the reader", async () => {
  const { clock, open } = scriptedUpstream();
  const { socket, readable, writable } = await open(4);
  const staysOpen = async () => {
    await clock.advance(60_000);
    assert.deepEqual(socket.sentOf("close"), []);
  };
  await send(writable, pattern(100_000));
  socket.bufferedAmount = 10;
  writable.close();
  await staysOpen();
  socket.bufferedAmount = 0;
  await staysOpen();
  socket.deliver(credit(1, 4));
  await staysOpen();
  socket.deliver(data(1, bytes("reply")), credit(1, 4));
  await staysOpen();
  assert.equal(text((await clock.runUntil(collect(readable))).data), "reply");
  assert.deepEqual(socket.sentOf("close"), [close(1, 2)]);
});

Deno.test("a clean close delivers everything, in one chunk, despite a late write", async () => {
  const { open } = scriptedUpstream();
  const { socket, readable, writable } = await open();
  socket.deliver(data(1, pattern(5000)), data(1, bytes("")), data(1, pattern(5000)), close(1, 2));
  await send(writable, bytes("late"));
  const reader = readable.getReader();
  assert.equal((await reader.read()).value.length, 10_000);
  assert.ok((await reader.read()).done);
  await assert.rejects(writable.close(), { code: "closed" });
});

Deno.test("a stream past its cap or budget is closed alone, and yields what it held", async () => {
  for (const [cap, budget, limit] of [[1e4, 1e9, "maxBufferSize"], [1e9, 9e3, "maxMemorySize"]]) {
    const { upstream, open } = scriptedUpstream({ maxBufferSize: cap });
    const [memory, limits] = [account(budget), []];
    const { socket, readable } = await open(1, { memory, onLimit: (name) => limits.push(name) });
    const neighbour = await upstream.connect(TARGET);
    for (let count = 0; count < 9; count++) socket.deliver(data(1, pattern(5000)));
    assert.deepEqual([socket.sentOf("close"), limits], [[close(1, 3)], [limit]]);
    assert.ok(memory.used > 0);
    const { data: held, error } = await collect(readable);
    assert.deepEqual([held.length, error.code, memory.used], [10_000, "limit", 0]);
    socket.deliver(data(2, bytes("fine")), close(2, 2));
    assert.equal(await new Response(neighbour.readable).text(), "fine");
  }
});

Deno.test("a stalled stream pauses the socket: for ever alone, briefly beside others", async () => {
  const { clock, upstream, open } = scriptedUpstream({ pausable: true, maxBufferSize: 10_000 });
  const { socket, readable } = await open();
  socket.deliver(data(1, pattern(5000)));
  await clock.advance(60_000);
  assert.ok(socket.paused);
  await collect(readable, 5000);
  assert.deepEqual([socket.paused, clock.pendingTimers], [false, 0]);
  socket.deliver(data(1, pattern(5000)));
  await upstream.connect(TARGET);
  assert.ok(socket.paused);
  await clock.advance(2000);
  socket.deliver(data(1, pattern(1000)));
  assert.deepEqual([socket.paused, clock.pendingTimers], [false, 0]);
});

Deno.test("a drop resets streams, and dials retry both versions with back-off", async () => {
  const { clock, sockets, upstream, open } = scriptedUpstream();
  const { socket, readable, writable } = await open();
  socket.close();
  assert.equal((await collect(readable)).error.code, "reset");
  await assert.rejects(writable.getWriter().closed, { code: "reset" });
  const dial = upstream.connect(TARGET);
  for (const waitMs of [0, 50, 0, 100, 0]) {
    sockets.at(-1).close();
    await clock.advance(waitMs);
  }
  sockets.at(-1).deliver(credit(0, 1));
  await dial;
  assert.deepEqual(
    sockets.slice(1).map(({ openedAt, protocols }) => `${openedAt} ${protocols}`),
    ["0 wisp-v2", "0 ", "50 wisp-v2", "50 ", "150 wisp-v2", "150 "],
  );
});

Deno.test("waiting dials are bounded in number and time, and can be aborted", async () => {
  const { clock, sockets, upstream } = scriptedUpstream({ maxWaitingDials: 2 });
  const [aborter, limits] = [new AbortController(), []];
  const slow = assert.rejects(upstream.connect(TARGET), { code: "timeout" });
  const aborted = upstream.connect(TARGET, { signal: aborter.signal });
  const onLimit = (name) => limits.push(name);
  await assert.rejects(upstream.connect(TARGET, { onLimit }), { code: "limit" });
  aborter.abort();
  await assert.rejects(aborted, { name: "AbortError" });
  await clock.advance(60_000);
  await slow;
  assert.deepEqual([limits, clock.pendingTimers], [["maxWaitingDials"], 0]);
  assert.ok(sockets.every((socket) => socket.readyState === 3));
});

Deno.test("disposal cancels a pending reconnection", async () => {
  for (const failures of [0, 1, 2]) {
    const { clock, sockets, upstream } = scriptedUpstream();
    const dial = assert.rejects(upstream.connect(TARGET), { code: "closed" });
    for (let count = 0; count < failures; count++) {
      sockets.at(-1).close();
      await clock.advance(0);
    }
    upstream.close();
    await dial;
    await assert.rejects(upstream.connect(TARGET), { code: "closed" });
    assert.equal(clock.pendingTimers, 0);
    assert.ok(sockets.every((socket) => socket.readyState === 3));
  }
});

Deno.test("closing the upstream is never a clean end, and leaves no timer", async () => {
  const { clock, upstream, open } = scriptedUpstream();
  const tcp = await open();
  const udp = await upstream.connectUdp(TARGET);
  await tcp.writable.close();
  upstream.close();
  for (const { readable } of [tcp, udp]) {
    assert.equal((await collect(readable)).error.code, "closed");
  }
  assert.equal(clock.pendingTimers, 0);
});

Deno.test("with confirmation, a dial settles on the server's answer", async () => {
  const { sockets, upstream } = scriptedUpstream();
  const aborter = new AbortController();
  const dials = [undefined, undefined, aborter].map((options) => upstream.connect(TARGET, options));
  sockets[0].deliver(info([5]), credit(0, 8), credit(1, 8), close(2, 0x44));
  aborter.abort();
  const outcomes = await Promise.allSettled(dials);
  assert.deepEqual(outcomes.map(({ reason }) => reason?.name), [
    undefined,
    "WispError",
    "AbortError",
  ]);
  assert.deepEqual(sockets[0].sentOf("close"), [close(3, 3)]);
});

Deno.test("a throwing callback resets the connection rather than losing data", async () => {
  const { open } = scriptedUpstream({ maxBufferSize: 10 });
  const { socket, readable } = await open(1, { onLimit: assert.fail });
  socket.deliver(data(1, pattern(11)), close(1, 2));
  assert.equal((await collect(readable)).error.code, "reset");
});
