import assert from "node:assert/strict";
import { gzipSync } from "node:zlib";
import * as esbuild from "esbuild";
import { FakeClock, seededRandom } from "../../stack/testing/mod.ts";
import { FakeV86 } from "../../tests/support/fake_v86.ts";
import { v86Link } from "./link.ts";

/** Opens a link whose sender offers `lengths` whenever it is told that there is room. */
function plug(type, id) {
  const [clock, emulator] = [new FakeClock(), new FakeV86(type, id)];
  const link = v86Link(emulator, { clock, id });
  const [waiting, sent, received, endings] = [[], [], [], []];
  const ready = () => {
    while (waiting.length > 0 && link.send(waiting[0])) waiting.shift();
  };
  link.open({ receive: (frame) => received.push(frame), ready, closed: (e) => endings.push(e) });
  function send(lengths) {
    for (const length of lengths) {
      sent.push(sent.length & 255);
      waiting.push(new Uint8Array(length).fill(sent.at(-1)));
    }
    ready();
  }
  async function serviceFor(durationMs) {
    for (let ms = 0; ms < durationMs; ms += 2) {
      emulator.service();
      await clock.advance(2);
    }
  }
  return { clock, emulator, link, waiting, sent, received, endings, send, serviceFor };
}

const full = (count) => Array(count).fill(1514);

for (const type of ["ne2k", "virtio", "hidden"]) {
  Deno.test(`v86Link on ${type} delivers frames of any size in order, then has no timer`, async () => {
    const { clock, emulator, sent, send, serviceFor } = plug(type);
    const random = seededRandom(1);
    send(Array.from({ length: 300 }, () => 60 + Math.floor(random() * 1455)));
    assert.equal(clock.pendingTimers, 0, "no timer before the emulator is ready");
    emulator.run();
    await serviceFor(400);
    assert.deepEqual([emulator.read, emulator.lost, clock.pendingTimers], [sent, 0, 0]);
  });

  Deno.test(`v86Link on ${type} has no room and no timer while paused`, async () => {
    const { clock, emulator, link, sent, send, serviceFor } = plug(type);
    emulator.run();
    send(full(40));
    emulator.stop();
    await clock.advance(3_600_000);
    assert.deepEqual([link.send(new Uint8Array(60)), clock.pendingTimers], [false, 0]);
    emulator.run();
    await serviceFor(100);
    assert.deepEqual(emulator.read, sent);
  });
}

Deno.test("v86Link never fills an NE2000's ring to its last page", async () => {
  const { emulator, waiting, sent, send, serviceFor } = plug("ne2k");
  emulator.run();
  send(Array(100).fill(60));
  assert.deepEqual([emulator.unread, waiting.length, emulator.lost], [50, 18, 0]);
  await serviceFor(200);
  assert.deepEqual(emulator.read, sent, "those past the ninth need no further frame");
});

Deno.test("v86Link refills the ring as soon as the guest sends", () => {
  const { emulator, waiting, received, send } = plug("ne2k", 1);
  emulator.run();
  send(full(52));
  assert.equal(waiting.length, 12);
  emulator.service();
  emulator.emit("net1-send", new Uint8Array(60));
  assert.deepEqual([emulator.unread, waiting.length, received.length], [8, 4, 1]);
});

Deno.test("v86Link waits for the CPU to take interrupts, unless it never does", async () => {
  const { clock, emulator, send } = plug("ne2k");
  emulator.run();
  const { flags } = emulator.v86.cpu;
  send([60]);
  await clock.advance(200); // a slow reader is no sign of a guest without interrupts
  emulator.service();
  await clock.advance(200);
  for (const [later, waitMs] of [[0x200, 5], [0, 100]]) {
    flags[0] = 0;
    send([60]);
    await clock.advance(2);
    assert.equal(emulator.unread, 0);
    flags[0] = later;
    await clock.advance(waitMs);
    assert.equal(emulator.unread, 1);
    emulator.service();
  }
});

Deno.test("v86Link does not wait for a driver that has only ever sent unmasked", async () => {
  for (const [masks, unread] of [[[0x3f], 1], [[0], 0], [[0, 0x3f], 0], [[0x3f, 0], 0]]) {
    const { clock, emulator, send } = plug("ne2k");
    emulator.run();
    const { flags, devices: { net } } = emulator.v86.cpu;
    for (net.imr of masks) emulator.emit("net0-send", new Uint8Array(60));
    [net.imr, flags[0]] = [0x3f, 0];
    send([60]);
    await clock.advance(2);
    assert.equal(emulator.unread, unread, `after sending with the masks ${masks}`);
  }
});

Deno.test("v86Link announces a pause, and its end", () => {
  const [emulator, calls] = [new FakeV86(), []];
  const listener = { paused: () => calls.push("paused"), ready: () => calls.push("ready") };
  v86Link(emulator).open(listener);
  emulator.run();
  emulator.stop();
  emulator.run();
  assert.deepEqual(calls, ["paused", "ready"]);
});

Deno.test("v86Link drops what can never arrive, rather than block the link", () => {
  const { emulator, waiting, send } = plug("ne2k");
  emulator.run();
  send([20_000]);
  emulator.v86.cpu.devices.net.cr = 1;
  send(full(100));
  assert.deepEqual([waiting.length, emulator.lost], [0, 0]);

  const virtio = plug("virtio");
  virtio.emulator.run();
  virtio.emulator.v86.cpu.devices.virtio_net.virtio.queues[0].is_configured = () => 0;
  virtio.send([60]);
  virtio.emulator.service();
  assert.deepEqual([virtio.waiting, virtio.emulator.read], [[], []]);
});

Deno.test("v86Link stops waiting for a guest that runs but reads nothing", async () => {
  const { clock, emulator, waiting, send, serviceFor } = plug("ne2k");
  emulator.run();
  send(full(52));
  await clock.advance(10_000);
  assert.equal(waiting.length, 12);
  await clock.advance(10_000);
  assert.deepEqual([waiting.length, clock.pendingTimers], [0, 0]);
  emulator.service();
  send(full(20));
  await serviceFor(100);
  assert.equal(emulator.read.length, 28);
});

Deno.test("v86Link ends with its emulator, and leaves nothing behind", async () => {
  const { clock, emulator, link, endings, send } = plug("ne2k");
  emulator.run();
  send(full(20));
  await emulator.destroy();
  assert.deepEqual([endings, emulator.isDestroyed], [[undefined], true]);
  link.close();
  assert.deepEqual([clock.pendingTimers, emulator.listenerCount], [0, 0]);
  assert.equal(emulator.destroy, FakeV86.prototype.destroy);
});

Deno.test("v86Link refuses an emulator that has its own backend, whenever that appears", () => {
  const { emulator, endings } = plug("ne2k");
  emulator.network_adapter = {};
  emulator.run();
  assert.match(endings[0].message, /remove relay_url/);
  assert.throws(() => v86Link(emulator).open({}), /remove relay_url/);
});

Deno.test("v86Link names a caller's mistake", () => {
  assert.throws(() => v86Link({}), /emulator must be/);
  assert.throws(() => v86Link(new FakeV86(), { clock: 5 }), /clock must be/);
  assert.throws(() => v86Link(new FakeV86(), { id: "net0" }), /id must be/);
});

Deno.test("v86Link alone bundles without the gateway", async () => {
  const { outputFiles: [{ contents }] } = await esbuild.build({
    stdin: { contents: 'export { v86Link } from "./mod.ts";', resolveDir: import.meta.dirname },
    ...{ bundle: true, minify: true, format: "esm", write: false },
  });
  await esbuild.stop();
  assert(gzipSync(contents).length < 4500, `${gzipSync(contents).length} bytes`);
});

Deno.test("v86Link broadcasts IPv6 multicast to an NE2000, which would drop it", () => {
  const frame = new Uint8Array(60);
  frame.set([0x33, 0x33, 0, 0, 0, 1, 2, 0, 0, 0, 0, 1, 0x86, 0xdd]);
  for (const [type, firstByte] of [["ne2k", 0xff], ["hidden", 0xff], ["virtio", 0x33]]) {
    const { emulator, link } = plug(type);
    emulator.run();
    link.send(frame);
    emulator.service();
    assert.deepEqual([emulator.read, frame[0]], [[firstByte], 0x33]);
  }
});
