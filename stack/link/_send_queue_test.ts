import { deepEqual, equal } from "node:assert/strict";
import { Account } from "../../internal/memory.ts";
import { Monitor } from "../_monitor.ts";
import { Teardown } from "../_teardown.ts";
import { SendQueue } from "./_send_queue.ts";
import { FakeClock } from "../testing/mod.ts";

function setUp(maxLinkQueueSize = 10_000) {
  const teardown = new Teardown();
  const [clock, monitor] = [new FakeClock(), new Monitor(undefined, teardown)];
  const link = {
    room: Infinity,
    frames: [],
    onSend() {},
    send(frame) {
      if (link.room === 0) return false;
      link.room--;
      link.frames.push(frame.slice());
      link.onSend();
      return true;
    },
  };
  const failures = [];
  const context = { clock, monitor, teardown, limits: { maxLinkQueueSize } };
  const queue = new SendQueue(link, context, new Account(), (error) => failures.push(error));
  /** A source of `count` frames, all built in the same memory. */
  const source = (id, count) => {
    const frame = new Uint8Array(60);
    return {
      takeTurn() {
        if (count-- <= 0) return false;
        queue.transmit(frame.fill(id));
        frame.fill(0xaa);
        return true;
      },
    };
  };
  const sent = async () => (await clock.advance(0), link.frames.map((frame) => frame[0]));
  return { queue, link, source, sent, monitor, failures };
}

Deno.test("sources share a full link in turn, and no frame is lost", async () => {
  const { queue, link, source, sent } = setUp();
  link.room = 3;
  queue.wake(source(1, 4));
  queue.wake(source(2, 2));
  deepEqual(await sent(), [1, 2, 1]);
  queue.send(Uint8Array.of(3));
  link.room = Infinity;
  deepEqual(await sent(), [1, 2, 1]);
  queue.resume();
  deepEqual(await sent(), [1, 2, 1, 2, 1, 3, 1]);
});

Deno.test("short frames are padded to 60 bytes", () => {
  const { queue, link } = setUp();
  queue.send(Uint8Array.of(7));
  deepEqual(link.frames, [Uint8Array.of(7, ...Array(59).fill(0))]);
});

Deno.test("what is sent or woken from inside the link's send goes afterwards", async () => {
  for (
    const react of [
      (queue) => queue.send(Uint8Array.of(2)),
      (queue, source) => queue.wake(source(2, 1)),
    ]
  ) {
    const { queue, link, source, sent } = setUp();
    link.onSend = () => link.frames.length === 1 && react(queue, source);
    queue.send(Uint8Array.of(1));
    equal(link.frames.length, 1);
    deepEqual(await sent(), [1, 2]);
  }
});

Deno.test("the queue is bounded, drops and counts its oldest, and says when it has drained", async () => {
  const { queue, link, sent, monitor } = setUp(1200);
  link.room = 0;
  for (const id of [1, 2, 3, 4, 5]) queue.send(Uint8Array.of(id));
  const drained = queue.drained();
  link.room = Infinity;
  queue.resume();
  await drained;
  deepEqual([await sent(), monitor.stats.limitsHit], [[1, 4, 5], { maxLinkQueueSize: 2 }]);
});

Deno.test("a link that throws is reported", () => {
  const { queue, link, failures } = setUp();
  const error = new Error("broken");
  link.onSend = () => {
    throw error;
  };
  queue.send(Uint8Array.of(1));
  deepEqual(failures, [error]);
});

Deno.test("a link that has thrown is sent nothing more", async () => {
  const { queue, link, source, sent } = setUp();
  link.onSend = () => {
    throw new Error("broken");
  };
  queue.wake(source(1, 3));
  deepEqual(await sent(), [1]);
});

Deno.test("all who wait for the queue to drain are told, each time that it fills", async () => {
  const { queue, link, sent } = setUp();
  const events = [];
  for (const round of [1, 2]) {
    link.room = 0;
    for (const id of [1, 2]) queue.send(Uint8Array.of(id));
    for (const waiter of "ab") queue.drained().then(() => events.push(waiter + round));
    await sent();
    events.push("room");
    link.room = Infinity;
    queue.resume();
    await sent();
  }
  deepEqual(events, ["room", "a1", "b1", "room", "a2", "b2"]);
});

Deno.test("a new frame does not overtake those that waited through a pause", async () => {
  const { queue, sent } = setUp();
  queue.pause();
  queue.send(Uint8Array.of(1));
  queue.resume();
  queue.send(Uint8Array.of(2));
  deepEqual(await sent(), [1, 2]);
});

Deno.test("a closed queue holds no frame, and its clock cannot be stopped", async () => {
  const { queue, sent } = setUp();
  queue.pause();
  queue.close();
  queue.forward(Uint8Array.of(1));
  equal(queue.drained(), undefined);

  let hasFired = false;
  queue.pause();
  queue.clock.schedule(0, () => hasFired = true);
  deepEqual([await sent(), hasFired], [[], true]);
});

Deno.test("a queue that closes during a source's turn does not send its frame", async () => {
  const { queue, source, sent } = setUp();
  queue.wake({ takeTurn: () => (queue.close(), source(1, 1).takeTurn()) });
  deepEqual(await sent(), []);
});

Deno.test("a new frame does not overtake the one that the link refused", async () => {
  const { queue, link, sent } = setUp();
  link.room = 0;
  queue.forward(Uint8Array.of(1));
  link.room = Infinity;
  queue.resume();
  queue.forward(Uint8Array.of(2));
  deepEqual(await sent(), [1, 2]);
});

Deno.test("a closed queue gives no turns", async () => {
  const { queue, sent } = setUp();
  let turns = 0;
  queue.close();
  queue.wake({ takeTurn: () => void turns++ });
  deepEqual([await sent(), turns], [[], 0]);
});

Deno.test("a source that throws is reported as the link's failure", async () => {
  const { queue, sent, failures } = setUp();
  const error = new Error("No frame");
  queue.wake({
    takeTurn() {
      throw error;
    },
  });
  deepEqual([await sent(), failures], [[], [error]]);
});
