import { deepEqual, equal, throws } from "node:assert/strict";
import { createCable } from "./cable.ts";
import { FakeClock } from "../testing/mod.ts";

function record(link) {
  const log = [];
  link.open({
    receive: (frame) => log.push(frame[0]),
    ready: () => log.push("ready"),
    closed: () => log.push("closed"),
  });
  return log;
}

Deno.test("frames wait for the other end to open, and it hears of the close", () => {
  const [near, far] = createCable();
  const nearLog = record(near);
  equal(near.send(Uint8Array.of(1)), false);
  const farLog = record(far);
  equal(near.send(Uint8Array.of(2)), true);
  near.close();
  far.send(Uint8Array.of(3));
  deepEqual([nearLog, farLog], [["ready"], [2, "closed"]]);
});

Deno.test("an endless sender is made to let the event loop turn", async () => {
  const clock = new FakeClock();
  const [near, far] = createCable({ clock });
  record(far);
  const log = record(near);
  while (near.send(Uint8Array.of(1)));
  await clock.advance(0);
  deepEqual([log, near.send(Uint8Array.of(1))], [["ready"], true]);
});

Deno.test("an end that opens after the other has closed is told at once", () => {
  const [left, right] = createCable();
  const events = [];
  left.close();
  right.open({ closed: () => events.push("closed") });
  deepEqual([events, right.send(new Uint8Array(60))], [["closed"], true]);
});

Deno.test("a cable that is closed while full leaves no timer", () => {
  const clock = new FakeClock();
  const [near, far] = createCable({ clock });
  record(far);
  while (near.send(Uint8Array.of(1)));
  near.close();
  equal(clock.pendingTimers, 0);
});

Deno.test("a cable refuses a clock that cannot schedule", () => {
  throws(() => createCable({ clock: {} }), /TypeError: clock/);
});
