import assert from "node:assert/strict";
import { FakeClock } from "../../stack/testing/mod.ts";
import { gatherWrites } from "./_gather.ts";

const PIECE = 16384;
const settle = () => new FakeClock().advance(0);

/** Writes twenty numbered pieces and closes, toward a sink that takes a chunk only when told. */
function pour(budget) {
  const [chunks, waiting] = [[], []];
  const memory = {
    used: 0,
    reserve: (size) => memory.used + size <= budget && (memory.used += size, true),
    release: (size) => memory.used -= size,
  };
  const sink = new WritableStream({
    write: (chunk) => new Promise((...ends) => (chunks.push(chunk), waiting.push(ends))),
  });
  const pieces = Array.from({ length: 20 }, (_, n) => new Uint8Array(PIECE).fill(n));
  const done = ReadableStream.from(pieces).pipeTo(gatherWrites(sink, memory));
  return { chunks, waiting, memory, done, all: pieces.flatMap((piece) => [...piece]) };
}

Deno.test("pieces are joined behind a busy write, within a bound and the budget", async () => {
  for (const [budget, largest] of [[Infinity, 8 * PIECE], [0, PIECE]]) {
    const { chunks, waiting, memory, done, all } = pour(budget);
    for (await settle(); waiting.length > 0; await settle()) {
      assert(memory.used <= 16 * PIECE);
      waiting.shift()[0]();
    }
    await done;
    assert.equal(Math.max(...chunks.map(({ length }) => length)), largest);
    assert.deepEqual([chunks.flatMap((chunk) => [...chunk]), memory.used], [all, 0]);
  }
});

Deno.test("a write that fails reaches the source, and frees what was gathered", async () => {
  const { waiting, memory, done } = pour(Infinity);
  await settle();
  assert(memory.used > PIECE);
  waiting[0][1](new Error("gone"));
  await assert.rejects(done, /gone/);
  await settle();
  assert.equal(memory.used, 0);
});
