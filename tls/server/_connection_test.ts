// Ends, resets, back-pressure and limits, as the two pairs of streams see them.
import assert from "node:assert/strict";
import { concat } from "../../internal/bytes.ts";
import { FakeClock } from "../../stack/testing/mod.ts";
import { budget, connect, hex, record, ScriptedClient } from "../../tests/support/tls.ts";
import { createAuthority } from "../mod.ts";

const authority = await createAuthority();
const closeNotify = hex("0100");
const end = { done: true, value: undefined };

Deno.test("a chunk leaves in full records, and each side may end alone", async () => {
  const memory = budget();
  const { client, reader, writer } = await connect(authority, { memory });
  client.send(client.seal(21, closeNotify), hex("ff ff ff"));
  assert.deepEqual(await reader.read(), end);
  assert.ok(memory.used > 0);

  const data = new Uint8Array(200_000).map((_, index) => index % 251);
  const writing = Promise.all([writer.write(hex("")), writer.write(data), writer.close()]);
  const records = [];
  for (let next; (next = await client.next());) records.push(next);
  await writing;
  assert.deepEqual(records.pop(), { type: 21, payload: closeNotify });
  const payloads = records.map(({ payload }) => payload);
  assert.deepEqual(payloads.map(({ length }) => length), [...Array(12).fill(16384), 3392]);
  assert.deepEqual(concat(payloads), data);
  assert.deepEqual([memory.used, client.wasReset], [0, false]);
});

Deno.test("the client is still heard after the server's close_notify", async () => {
  const { client, reader, writer } = await connect(authority);
  await Promise.all([writer.close(), client.next()]);
  client.send(client.keyUpdate(1), client.seal(23, hex("07")));
  assert.deepEqual((await reader.read()).value, hex("07"));
});

Deno.test("aborting or cancelling resets the client, with no close_notify", async () => {
  const error = new Error("Cut");
  for (const stop of [({ writer }) => writer.abort(error), ({ reader }) => reader.cancel(error)]) {
    const memory = budget();
    const ends = await connect(authority, { memory });
    await stop(ends);
    await assert.rejects(ends.client.next(), error);
    await assert.rejects(ends.writer.closed, error);
    assert.deepEqual([memory.used, ends.client.wasReset], [0, true]);
  }
});

Deno.test("an end without close_notify is an error, unless allowed and between records", async () => {
  const cases = [[undefined, "", false], [false, "", true], [false, "170303", false]];
  for (const [requireCloseNotify, rest, isClean] of cases) {
    const { client, reader } = await connect(authority, { requireCloseNotify });
    client.send(client.seal(23, hex("07")), hex(rest));
    client.end();
    assert.deepEqual((await reader.read()).value, hex("07"));
    if (isClean) assert.deepEqual(await reader.read(), end);
    else await assert.rejects(reader.read(), { code: "reset", message: /close_notify/ });
  }
});

Deno.test("a reset errors both streams, after what had arrived", async () => {
  const memory = budget();
  const { client, reader, writer } = await connect(authority, {
    memory,
    requireCloseNotify: false,
  });
  client.send(client.seal(23, hex("01")), client.seal(23, hex("02")));
  await reader.read();
  client.reset(new Error("Reset"));
  await assert.rejects(writer.closed, /Reset/);
  assert.deepEqual((await reader.read()).value, hex("02"));
  await assert.rejects(reader.read(), /Reset/);
  assert.equal(memory.used, 0);
});

Deno.test("a reset reaches a side that is not reading", async () => {
  const memory = budget();
  const { client, reader } = await connect(authority, { memory });
  client.reset(new Error("Reset"));
  await assert.rejects(reader.closed, /Reset/);
  assert.equal(memory.used, 0);
});

Deno.test("a slow reader holds the client back", async () => {
  const { client, reader } = await connect(authority);
  for (let count = 0; count < 9; count++) client.send(client.seal(23, hex("07")));
  await reader.read();
  await new FakeClock().advance(0);
  assert.equal(client.backlog, 8);
});

Deno.test("a slow client holds the writer back, and a stuck write can be aborted", async () => {
  const [memory, clock] = [budget(), new FakeClock()];
  const { client, writer } = await connect(authority, { memory, clock });
  const idle = memory.used;
  const writing = assert.rejects(writer.write(new Uint8Array(10e6)), /Enough/);
  await client.next();
  await clock.advance(0);
  assert.equal(memory.used - idle, 128 * 1024);
  await Promise.all([writer.abort(new Error("Enough")), writing]);
  await clock.advance(2000);
  assert.deepEqual([memory.used, client.wasReset], [0, true]);
});

Deno.test("tiny writes fill the send window too", async () => {
  const { client, writer } = await connect(authority);
  let written = 0;
  const writes = Array.from({ length: 99 }, () => writer.write(hex("00")).then(() => written++));
  await new FakeClock().advance(0);
  assert.equal(written, 31);
  for (const _ of writes) await client.next();
  await Promise.all(writes);
});

Deno.test("what was written before an abort arrives before the reset", async () => {
  const clock = new FakeClock();
  const { client, writer } = await connect(authority, { clock });
  const chunk = hex("07");
  await writer.write(chunk);
  chunk.fill(0);
  await writer.abort(new Error("Cut"));
  assert.deepEqual(await client.next(), { type: 23, payload: hex("07") });
  await assert.rejects(client.next(), /Cut/);
  await clock.advance(0);
  assert.equal(clock.pendingTimers, 0);
});

Deno.test("a chunk that is not bytes is a TypeError, and a reset", async () => {
  const { client, writer } = await connect(authority);
  await assert.rejects(writer.write("text"), TypeError);
  assert.ok(client.wasReset);
});

Deno.test("a slow handshake times out, and a finished one leaves no timer", async () => {
  const clock = new FakeClock();
  const limits = [];
  const onLimit = (limit) => {
    limits.push(limit);
    throw new Error("An observer's fault");
  };
  await connect(authority, { clock, onLimit });
  assert.equal(clock.pendingTimers, 0);
  const client = new ScriptedClient();
  const serving = authority.serve(client.stream, { clock, onLimit });
  await client.begin();
  await assert.rejects(clock.runUntil(serving), { name: "NetworkError", code: "timeout" });
  assert.deepEqual([clock.now(), limits, client.wasReset], [60_000, ["handshakeTimeoutMs"], true]);
});

Deno.test("a client that stays after a fatal alert is reset", async () => {
  const clock = new FakeClock();
  const client = new ScriptedClient();
  client.send(hex("00"));
  await assert.rejects(authority.serve(client.stream, { clock }), { alert: "unexpected_message" });
  await clock.advance(1999);
  assert.equal(client.wasReset, false);
  await clock.advance(1);
  assert.equal(client.wasReset, true);
});

Deno.test("an unfinished hello is charged to the budget", async () => {
  const [memory, limits] = [budget(100_000), []];
  const client = new ScriptedClient();
  client.send(record(22, hex("01 020000")));
  for (let count = 0; count < 7; count++) client.send(record(22, new Uint8Array(16384)));
  const serving = authority.serve(client.stream, { memory, onLimit: (name) => limits.push(name) });
  await assert.rejects(serving, { name: "NetworkError", code: "limit" });
  assert.deepEqual([memory.used, limits, client.wasReset], [0, ["maxMemorySize"], true]);
});

Deno.test("serve names an option that is wrong, and leaves the stream alone", async () => {
  const { stream } = new ScriptedClient();
  const mistakes = {
    hostname: 1,
    handshakeTimeoutMs: 0,
    requireCloseNotify: "no",
    memory: {},
    onLimit: "log",
    clock: {},
  };
  for (const [name, value] of Object.entries(mistakes)) {
    await assert.rejects(authority.serve(stream, { [name]: value }), {
      message: RegExp(`^${name}`),
    });
  }
  await assert.rejects(authority.serve({}), { name: "TypeError", message: /^stream/ });
  assert.equal(stream.readable.locked, false);
});
