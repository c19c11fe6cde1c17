// v86Link against v86's own virtio card, with a driver that declines, resets and misbehaves.

import assert from "node:assert/strict";
import { v86Link } from "../../../adapters/v86/mod.ts";
import { decodeEthernet, encodeEthernet } from "../../../ethernet/mod.ts";
import { concat } from "../../../internal/bytes.ts";
import { decodeIpv4, encodeIpv4 } from "../../../ipv4/mod.ts";
import { encodeIpv6 } from "../../../ipv6/mod.ts";
import { FakeClock, seededRandom } from "../../../stack/testing/mod.ts";
import { decodeTcp, encodeTcp, verifyTcpChecksum } from "../../../tcp/mod.ts";
import { decodeUdp, encodeUdp, verifyUdpChecksum } from "../../../udp/mod.ts";
import { createDriver, Feature, MEMORY_SIZE } from "../../support/virtio_driver.ts";

const DATA = Uint8Array.from({ length: 10_000 }, (_, index) => index % 251);
const CUT = { segmentSize: 1460 };
const PORTS = { sourcePort: 1, destinationPort: 2 };
const ADDRESSES = { source: 1, destination: 2 };
const ethernet = (etherType, payload) =>
  encodeEthernet({ source: 2, destination: 4, etherType, payload });
const segment = encodeTcp({ ...PORTS, seq: 0, ack: 0, flags: 16, window: 1, payload: DATA });
const LARGE = ethernet(0x0800, encodeIpv4({ ...ADDRESSES, protocol: 6, payload: segment }));
const LARGE_IPV6 = ethernet(
  0x86dd,
  encodeIpv6({ source: 1n, destination: 2n, protocol: 6, payload: segment }),
);
const SMALL = ethernet(0x88b5, DATA.subarray(0, 50));

/** Flags and the kind of segmentation, then five fields of two bytes. */
const header = (flags, kind, ...fields) =>
  concat([Uint8Array.of(flags, kind), new Uint8Array(Uint16Array.from(fields).buffer)]);

async function plug(offload = true, driver) {
  driver ??= await createDriver();
  const [clock, received] = [new FakeClock(), []];
  const link = v86Link(driver.emulator, { offload, clock });
  const receive = (frame, offload) => received.push({ frame: frame.slice(), offload });
  link.open({ receive, ready() {}, closed() {} });
  const dispose = () => (link.close(), driver[Symbol.asyncDispose]());
  return { driver, clock, link, received, [Symbol.asyncDispose]: dispose };
}

/** Checks that `frames` are `LARGE`, cut up and with sound checksums. */
function assertFinished(frames) {
  const packets = frames.map((frame) => decodeIpv4(decodeEthernet(frame).payload));
  assert.equal(packets.length, 7);
  assert.ok(packets.every((packet) => verifyTcpChecksum(packet.payload, packet)));
  assert.deepEqual(concat(packets.map(({ payload }) => decodeTcp(payload).payload)), DATA);
}

const withoutHeader = (buffer) => buffer.subarray(12);

Deno.test("a large frame of either family reaches the driver whole, in merged buffers", async () => {
  for (const [frame, kind, tcp] of [[LARGE, 1, 34], [LARGE_IPV6, 4, 54]]) {
    await using card = await plug();
    card.driver.start();
    card.driver.offer(8, 4096);
    card.link.send(frame, CUT);
    const expected = concat([header(1, kind, tcp + 20, 1460, tcp, 16, 3), frame]);
    assert.deepEqual(concat(card.driver.collect()), expected);
  }
});

Deno.test("a driver that does not merge buffers gets a large frame in one", async () => {
  await using card = await plug();
  card.driver.start(~Feature.Merged);
  card.driver.offer(2, 65_562);
  card.link.send(LARGE, CUT);
  assert.deepEqual(card.driver.collect().map(withoutHeader), [LARGE]);
});

Deno.test("a driver that declines all or part of the offer gets ordinary frames", async () => {
  for (const wanted of [0, Feature.Merged, ~Feature.GuestTso4, ~Feature.GuestChecksum]) {
    await using card = await plug();
    card.driver.start(wanted);
    card.driver.offer(8, 1536);
    card.link.send(LARGE, CUT);
    assertFinished(card.driver.collect().map(withoutHeader));
  }
});

Deno.test("nothing is offered without the option, or by a v86 whose fields have moved", async () => {
  const offered = Feature.HostChecksum | Feature.Merged;
  await using plain = await plug(false);
  assert.equal(plain.driver.start(offered), 0);

  const driver = await createDriver();
  const { virtio } = driver.emulator.v86.cpu.devices.virtio_net;
  virtio.cpu = Object.create(virtio.cpu, { memory_size: { value: undefined } });
  await using moved = await plug(true, driver);
  assert.equal(driver.start(offered), 0);
  driver.offer(8, 1536);
  moved.link.send(LARGE, CUT);
  assertFinished(driver.collect().map(withoutHeader));
});

Deno.test("a large frame takes no buffer until all are there, and holds back the next", async () => {
  await using card = await plug();
  card.driver.start();
  card.driver.offer(2, 4096);
  const lent = LARGE.slice();
  assert.deepEqual([card.link.send(lent, CUT), card.link.send(SMALL)], [true, false]);
  lent.fill(0);
  assert.deepEqual(card.driver.collect(), []);
  card.driver.offer(1, 4096);
  await card.clock.advance(2);
  assert.deepEqual(withoutHeader(concat(card.driver.collect())), LARGE);
});

Deno.test("a ring that stays too small for a large frame gets it in segments", async () => {
  await using card = await plug();
  card.driver.start();
  card.link.send(LARGE, CUT);
  const frames = [];
  for (let round = 0; round < 4; round++) {
    card.driver.offer(2, 1536);
    await card.clock.advance(200);
    frames.push(...card.driver.collect().map(withoutHeader));
  }
  assertFinished(frames);
});

Deno.test("a frame that waits through a reset suits the next driver", async () => {
  await using card = await plug();
  card.driver.start();
  card.link.send(LARGE, CUT);
  card.driver.start(0);
  card.driver.offer(8, 1536);
  await card.clock.advance(2);
  assertFinished(card.driver.collect().map(withoutHeader));
});

Deno.test("a guest's large frame is handed on as it is, or finished if the option is off", async () => {
  await using card = await plug();
  card.driver.start();
  card.driver.send(concat([header(1, 1, 54, 1460, 34, 16, 0), LARGE]));
  assert.deepEqual(card.received, [{ frame: LARGE, offload: CUT }]);

  card.link.close();
  const { link, received } = await plug(false, card.driver);
  card.driver.send(concat([header(1, 1, 54, 1460, 34, 16, 0), LARGE]));
  link.close();
  assert.ok(received.every(({ offload }) => !offload));
  assertFinished(received.map(({ frame }) => frame));
});

Deno.test("the link finishes a guest's UDP checksum", async () => {
  await using card = await plug();
  card.driver.start();
  const payload = DATA.subarray(0, 33);
  const datagram = encodeUdp({ ...PORTS, payload });
  datagram.set([0, 1 + 2 + 17 + 41], 6); // the pseudo-header's sum
  const frame = ethernet(0x0800, encodeIpv4({ ...ADDRESSES, protocol: 17, payload: datagram }));
  card.driver.send(concat([header(1, 0, 0, 0, 34, 6, 0), frame]));
  const packet = decodeIpv4(decodeEthernet(card.received[0].frame).payload);
  assert.ok(verifyUdpChecksum(packet.payload, packet));
  assert.deepEqual(decodeUdp(packet.payload).payload, payload);
});

Deno.test("a header asks for nothing without its flag, or without the feature", async () => {
  for (const [wanted, flags] of [[-1, 0], [Feature.Merged, 1]]) {
    await using card = await plug();
    card.driver.start(wanted);
    card.driver.send(concat([header(flags, 1, 54, 1460, 34, 16, 0), LARGE]));
    assert.deepEqual(card.received, [{ frame: LARGE, offload: undefined }]);
  }
});

Deno.test("a header that does not fit its frame drops it, and no header throws", async () => {
  await using card = await plug();
  card.driver.start();
  for (const [start, offset] of [[65_535, 0], [34, 65_535], [SMALL.length - 1, 0]]) {
    card.driver.send(concat([header(1, 0, 0, 0, start, offset, 0), SMALL]));
  }
  assert.deepEqual(card.received, []);

  card.link.close();
  const { link, received } = await plug(false, card.driver);
  const random = seededRandom(1);
  const upTo = (limit) => Math.floor(random() * limit);
  for (let round = 0; round < 1000; round++) {
    const fields = [upTo(99), upTo(3), round % 2 ? 34 : upTo(99), upTo(99), upTo(9)];
    const bytes = concat([header(upTo(4), upTo(256), ...fields), LARGE.subarray(0, 200)]);
    bytes.set([0, upTo(256)], 12 + 16); // the packet's length
    bytes[upTo(70)] = upTo(256);
    card.driver.send(bytes.subarray(0, round % 3 ? undefined : upTo(70)));
  }
  link.close();
  assert.ok(received.length > 500);
});

const BAD_BUFFERS = {
  "past the end of memory": { address: MEMORY_SIZE - 20 },
  "at a negative address": { address: -4096 },
  "above 4 GiB": { high: 1 },
  "of negative length": { length: -1 },
  "shorter than the header": { length: 11 },
  "that may not be written": { flags: 0 },
  "whose chain loops": { loops: true },
};
for (const [name, fields] of Object.entries(BAD_BUFFERS)) {
  Deno.test(`a buffer ${name} costs one frame, and goes back empty`, async () => {
    await using card = await plug();
    card.driver.start();
    card.driver.offer(1, 1536);
    card.driver.offer(1, 1536, fields);
    card.driver.offer(1, 1536);
    card.link.send(LARGE, CUT);
    card.link.send(SMALL);
    assert.deepEqual(
      card.driver.collect().map(withoutHeader),
      [0, 0, 64].map((length) => SMALL.subarray(0, length)),
    );
  });
}

Deno.test("without offload too, a buffer outside memory costs only its frame", async () => {
  await using card = await plug(false);
  card.driver.start();
  card.driver.offer(1, 1536, { address: MEMORY_SIZE - 20 });
  card.driver.offer(1, 1536);
  card.link.send(SMALL);
  card.link.send(SMALL);
  assert.deepEqual(card.driver.collect().map(withoutHeader), [SMALL]);
});
