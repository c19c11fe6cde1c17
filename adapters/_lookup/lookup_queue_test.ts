import assert from "node:assert/strict";
import { FakeClock } from "../../stack/testing/fake_clock.ts";
import { queuedLookup } from "./lookup_queue.ts";

const UNKNOWN = Object.assign(new Error("unknown"), { code: "ENOTFOUND" });

/** Two threads, both held by slow names. Each call to either source waits for the test. */
function setUp() {
  const [clock, onThreads, fallbacks] = [new FakeClock(), new Map(), new Map()];
  const source = (calls) => (name, signal) =>
    calls.set(name, { ...Promise.withResolvers(), signal }).get(name).promise;
  const lookup = queuedLookup({
    lookup: source(onThreads),
    fallback: source(fallbacks),
    maxThreads: 2,
    clock,
  });
  for (const name of ["slow1", "slow2"]) lookup(name);
  return { lookup, clock, onThreads, fallbacks };
}

Deno.test("names take the threads in turn, and each is looked up once at a time", async () => {
  const { lookup, clock, onThreads, fallbacks } = setUp();
  const answers = [lookup("a"), lookup("b"), lookup("a")];
  onThreads.get("slow1").resolve([]);
  await clock.advance(0);
  assert.deepEqual([...onThreads.keys()], ["slow1", "slow2", "a"]);
  onThreads.get("a").resolve(["192.0.2.1"]);
  await clock.advance(0);
  onThreads.get("b").resolve(["192.0.2.2"]);
  assert.deepEqual((await Promise.all(answers)).flat(), ["192.0.2.1", "192.0.2.2", "192.0.2.1"]);
  await clock.advance(60_000);
  assert.equal(fallbacks.size, 0);
});

Deno.test("a name that finds no thread is answered by the fallback", async () => {
  const { lookup, clock, onThreads, fallbacks } = setUp();
  const answer = lookup("a");
  await clock.advance(250);
  fallbacks.get("a").resolve(["192.0.2.1"]);
  assert.deepEqual(await answer, ["192.0.2.1"]);
  onThreads.get("slow1").resolve([]);
  await clock.advance(0);
  assert.ok(!onThreads.has("a"));
});

Deno.test("a name that the fallback does not know waits a little longer for a thread", async () => {
  const { lookup, clock, onThreads, fallbacks } = setUp();
  const [known, unknown] = [lookup("printer"), assert.rejects(lookup("typo"), UNKNOWN)];
  await clock.advance(250);
  for (const { reject } of fallbacks.values()) reject(UNKNOWN);
  await clock.advance(500);
  onThreads.get("slow1").resolve([]);
  await clock.advance(500);
  await unknown;
  onThreads.get("printer").resolve(["192.0.2.1"]);
  assert.deepEqual(await known, ["192.0.2.1"]);
});

Deno.test("a flood of names is bounded, and locks no new name out", async () => {
  const { lookup, clock, fallbacks } = setUp();
  const failures = Array.from({ length: 16_384 }, (_, at) => lookup(`n${at}`).catch((e) => e));
  const answer = lookup("a");
  assert.equal((await failures[0]).code, "limit");
  await clock.advance(250);
  assert.equal([...fallbacks.values()].filter(({ signal }) => !signal.aborted).length, 128);
  fallbacks.get("a").resolve(["192.0.2.1"]);
  assert.deepEqual(await answer, ["192.0.2.1"]);
  await clock.advance(30_000);
  assert.match((await failures.at(-1)).message, /hold every thread/);
});
