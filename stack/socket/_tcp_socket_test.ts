import { deepEqual, equal, ok, rejects } from "node:assert/strict";
import { createHost } from "../host/host.ts";
import { createFaultyCable, FakeClock } from "../testing/mod.ts";

/** Runs `body` on a connected pair, and then checks that both stacks let go of everything. */
function test(name, body, faults = {}) {
  Deno.test(name, async () => {
    const clock = new FakeClock();
    const hosts = createFaultyCable({ clock, delayMs: 1, ...faults }).map((link, index) => {
      const host = createHost({ clock, address: `10.0.0.${index + 1}` });
      host.attach(link);
      return host;
    });
    const listener = hosts[1].listen({ port: 9 });
    const connect = () =>
      Promise.all([hosts[0].connect({ hostname: "10.0.0.2", port: 9 }), listener.accept()]);
    const sleep = (delayMs) => new Promise((resolve) => clock.schedule(delayMs, resolve));
    await clock.runUntil(
      connect().then(([near, far]) => body({ near, far, hosts, sleep, connect })),
    );
    await clock.advance(600_000);
    for (const host of hosts) deepEqual([host.connections(), host.stats().memoryUsed], [[], 0]);
    equal(clock.pendingTimers, 0);
  });
}

async function send(socket, length) {
  const writer = socket.writable.getWriter();
  await writer.write(new Uint8Array(length));
  await writer.close();
}

async function count(socket) {
  let length = 0;
  for await (const chunk of socket.readable) length += chunk.length;
  return length;
}

test("a stalled reader holds the writer back, for as long as it likes", async ({ near, far, sleep }) => {
  let isSent = false;
  const sending = send(near, 3e6).then(() => isSent = true);
  await sleep(3_600_000);
  equal(isSent, false);
  const reader = far.readable.getReader();
  const { length } = (await reader.read()).value;
  ok(length > 500_000 && length <= 512 * 1024, "one chunk holds all that has arrived");
  reader.releaseLock();
  equal(length + await count(far), 3e6);
  await Promise.all([sending, send(far, 0)]);
});

test("a reply can follow the end of the request", async ({ near, far }) => {
  const [, request] = await Promise.all([send(near, 10), count(far)]);
  const [, reply] = await Promise.all([send(far, 100_000), count(near)]);
  deepEqual([request, reply], [10, 100_000]);
});

test("close sends the chunks that are still queued", async ({ near, far }) => {
  const writer = near.writable.getWriter();
  const writes = [1, 2, 3].map(() => writer.write(new Uint8Array(400_000)));
  near.close();
  equal(await count(far), 1_200_000);
  await Promise.all([...writes, send(far, 0)]);
});

test("data for a closed socket draws a reset", async ({ near, far, sleep }) => {
  near.close();
  await sleep(10);
  await rejects(send(far, 1e6), { code: "reset" });
});

test("aborting a stuck write resets at once", async ({ near, far, sleep }) => {
  const writer = near.writable.getWriter();
  const writing = rejects(writer.write(new Uint8Array(3e6)), /enough/);
  await sleep(1000);
  await Promise.all([writer.abort(new Error("enough")).catch(() => {}), writing]);
  await rejects(count(near), /enough/);
  await rejects(count(far), { code: "reset" });
});

test("what came before a reset is read first", async ({ near, far, sleep }) => {
  await near.writable.getWriter().write(Uint8Array.of(7));
  await sleep(10);
  await near.readable.cancel();
  await sleep(10);
  const reader = far.readable.getReader();
  deepEqual((await reader.read()).value, Uint8Array.of(7));
  await rejects(reader.read(), { code: "reset" });
  await rejects(far.writable.getWriter().closed, { code: "reset" });
});

test("a chunk that is not bytes is a TypeError, and a reset", async ({ near, far }) => {
  await rejects(near.writable.getWriter().write("text"), TypeError);
  await rejects(count(far), { code: "reset" });
});

test("a peer that vanishes is noticed", async ({ near, far }) => {
  await Promise.all([near, far].map((socket) => rejects(count(socket), { code: "timeout" })));
}, { blackouts: [[100, Infinity]] });

test("six transfers share an eight-frame ring, with nothing sent twice", async (pair) => {
  const others = [];
  while (others.length < 5) others.push(await pair.connect());
  await Promise.all([[pair.near, pair.far], ...others].map(async ([near, far]) => {
    const [length] = await Promise.all([count(near), send(far, 500_000), send(near, 0)]);
    equal(length, 500_000);
  }));
  equal(pair.hosts[1].stats().retransmissions, 0);
}, { maxFrames: 8 });
