import { deepEqual, equal } from "node:assert/strict";
import { FakeClock } from "../testing/mod.ts";
import { LinkClock } from "./_link_clock.ts";

Deno.test("a link's clock and its timers stand still during a pause", async () => {
  const base = new FakeClock();
  const clock = new LinkClock(base);
  const fired = [];
  const note = () => fired.push(clock.now());
  clock.schedule(50, note);
  clock.schedule(500, note);
  const cancel = clock.schedule(600, note);
  clock.stop(100);
  await base.advance(10_000);
  clock.schedule(1, note);
  cancel();
  deepEqual([fired, clock.now(), base.pendingTimers], [[50], 100, 0]);
  clock.start();
  await base.advance(1000);
  deepEqual([fired, clock.now()], [[50, 101, 500], 1100]);
});

Deno.test("a link that is full only for moments loses no time", async () => {
  const base = new FakeClock();
  const clock = new LinkClock(base);
  for (let round = 0; round < 10; round++) {
    clock.stop(100);
    await base.advance(99);
    clock.start();
  }
  equal(clock.now(), 990);
});

Deno.test("a timer that spans a short pause waits that much longer", async () => {
  const base = new FakeClock();
  const clock = new LinkClock(base);
  const firing = new Promise((resolve) => clock.schedule(1000, resolve));
  clock.stop(0);
  await base.advance(300);
  clock.start();
  await base.runUntil(firing);
  equal(base.now(), 1300);
});

Deno.test("a timer that waited through one pause does not fire again after the next", async () => {
  const base = new FakeClock();
  const clock = new LinkClock(base);
  let calls = 0;
  clock.stop(0);
  clock.schedule(10, () => calls++);
  for (let pause = 0; pause < 2; pause++) {
    clock.start();
    await base.advance(10);
    clock.stop(0);
  }
  deepEqual(calls, 1);
});

Deno.test("timers run until a stop that was asked for begins", async () => {
  const base = new FakeClock();
  const clock = new LinkClock(base);
  const calls = [];
  clock.stop(100);
  for (const delayMs of [50, 150]) clock.schedule(delayMs, () => calls.push(delayMs));
  await base.advance(1000);
  deepEqual(calls, [50]);
});
