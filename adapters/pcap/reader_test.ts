import assert from "node:assert/strict";
import { concat } from "../../internal/bytes.ts";
import { pcapngParts, pcapParts } from "../../tests/support/captures.ts";
import { PcapBuffer, readPcap } from "./mod.ts";

const data = Uint8Array.of(1, 2, 3, 4, 5);
const readAll = (...parts) => Array.fromAsync(readPcap(concat(parts)));

/** Hands out one buffer again and again, as a loop over a file's `read` does. */
async function* bytewise(file) {
  const chunk = new Uint8Array(1);
  for (const byte of file) yield chunk.fill(byte);
}

for (const isLittleEndian of [true, false]) {
  const order = isLittleEndian ? "little-endian" : "big-endian";
  const pcap = pcapParts(isLittleEndian);
  const ng = pcapngParts(isLittleEndian);

  Deno.test(`${order} pcap is read in microseconds and nanoseconds`, async () => {
    const record = pcap.record(data, { seconds: 2 ** 32 - 1, ticks: 7, length: 90 });
    for (const [magic, fraction] of [[0xa1b2c3d4, 7000n], [0xa1b23c4d, 7n]]) {
      const timeNs = 4_294_967_295_000_000_000n + fraction;
      assert.deepEqual(await readAll(pcap.header({ magic, linkType: 0x2400_0071 }), record), [
        { linkType: 113, data, length: 90, timeNs, interfaceId: 0 },
      ]);
    }
  });

  Deno.test(`${order} pcapng gives each interface its link type and its time`, async () => {
    const ticks = 5n << 32n | 3n;
    const packets = await readAll(
      ng.section(),
      ng.interface(),
      ng.interface({ linkType: 101, options: [ng.option(2, data), ng.option(9, [1, 9])] }),
      ng.block(0xbad, data),
      ng.interface({ options: [ng.option(9, [1, 0x81]), ng.option(14, [8, -10])] }),
      ...[0, 1, 2].map((id) => ng.packet(data, { id, ticks, length: 9 })),
      ng.obsoletePacket(data, { id: 1, ticks }),
    );
    assert.deepEqual(packets, [
      { linkType: 1, data, length: 9, timeNs: ticks * 1000n, interfaceId: 0 },
      { linkType: 101, data, length: 9, timeNs: ticks, interfaceId: 1 },
      { linkType: 1, data, length: 9, timeNs: (ticks - 20n) * 500_000_000n, interfaceId: 2 },
      { linkType: 101, data, length: 5, timeNs: ticks, interfaceId: 1 },
    ]);
  });

  Deno.test(`${order} pcapng may be followed by a section of the other order`, async () => {
    const other = pcapngParts(!isLittleEndian);
    const packets = await readAll(
      ...[ng.section(), ng.interface(), ng.simplePacket(data)],
      ...[other.section(), other.interface({ linkType: 113, snapLength: 5 })],
      other.simplePacket(data, 70),
    );
    assert.deepEqual(packets, [
      { linkType: 1, data, length: 5, interfaceId: 0 },
      { linkType: 113, data, length: 70, interfaceId: 0 },
    ]);
  });
}

const pcap = pcapParts(true);
const ng = pcapngParts(true);
const FILES = {
  pcap: { head: [pcap.header()], records: [pcap.record(data), pcap.record(data)] },
  pcapng: { head: [ng.section(), ng.interface()], records: [ng.packet(data), ng.packet(data)] },
};

for (const [format, { head, records }] of Object.entries(FILES)) {
  const parts = [...head, ...records];
  const file = concat(parts);

  Deno.test(`${format} is read the same a byte at a time`, async () => {
    const packets = await Array.fromAsync(readPcap(bytewise(file)));
    assert.deepEqual(packets, await readAll(file));
    assert.equal(packets.length, 2);
  });

  Deno.test(`${format} cut anywhere gives the whole records, then an error`, async () => {
    const ends = parts.map((_, index) => concat(parts.slice(0, index + 1)).length);
    for (let size = 1; size <= file.length; size++) {
      const packets = [];
      const reading = (async () => {
        for await (const packet of readPcap(file.subarray(0, size))) packets.push(packet);
      })();
      const message = new RegExp(`cut short in mid-record, after ${size} bytes`);
      if (ends.includes(size)) await reading;
      else await assert.rejects(reading, { name: "DecodeError", message });
      assert.equal(packets.length, ends.slice(head.length).filter((end) => end <= size).length);
    }
  });
}

Deno.test("a damaged capture is refused, naming the field", async () => {
  const start = [ng.section(), ng.interface()];
  const cases = [
    ["file", []],
    ["file", [new Uint8Array(40)]],
    ["version", [pcap.header({ version: 3 })]],
    ["record length", [pcap.header(), pcap.record(data, { captured: 2 ** 32 - 1 })]],
    ["version", [ng.section(2)]],
    ["byte-order magic", [ng.block(0x0a0d0d0a, new Uint8Array(16))]],
    ["block length", [...start, ng.fields([4, 5], [4, 8])]],
    ["block length", [...start, ng.fields([4, 5], [4, 13])]],
    ["block length", [...start, ng.block(6, data)]],
    ["record length", [...start, ng.fields([4, 6], [4, 2 ** 31])]],
    ["closing block length", [...start, ng.fields([4, 5], [4, 12], [4, 16])]],
    ["captured length", [...start, ng.packet(data, { captured: 99 })]],
    ["interface", [...start, ng.packet(data, { id: 1 })]],
    ["interface", [...start, ng.section(), ng.simplePacket(data)]],
    ["option length", [ng.section(), ng.interface({ options: [[2, 9], [2, 50]] })]],
    ["interface count", [ng.section(), concat(Array(65_537).fill(ng.interface()))]],
  ];
  for (const [field, parts] of cases) {
    await assert.rejects(readAll(...parts), { name: "DecodeError", protocol: "pcap", field });
  }
});

Deno.test("a block of another kind is skipped, however long", async () => {
  const long = ng.block(10, new Uint8Array(3e6));
  assert.equal((await readAll(ng.section(), ng.interface(), long, ng.packet(data))).length, 1);
});

Deno.test("a packet comes before the stream ends, and leaving the loop cancels it", async () => {
  const capture = new PcapBuffer();
  capture.write(data);
  let isCancelled = false;
  const stream = new ReadableStream({
    start: (controller) => controller.enqueue(capture.bytes()),
    cancel: () => void (isCancelled = true),
  });
  for await (const packet of readPcap(stream)) {
    assert.deepEqual(packet.data, data);
    break;
  }
  assert.ok(isCancelled);
});

Deno.test("a source that fails, or is not bytes, is an error", async () => {
  assert.throws(() => readPcap("a.pcap"), { name: "TypeError", message: /^source/ });
  await assert.rejects(
    readPcap(ReadableStream.from(["text"])).next(),
    /chunk must be a Uint8Array/,
  );
  const failing = new ReadableStream({
    start: (controller) => controller.enqueue(pcap.header()),
    pull: (controller) => controller.error(new Error("Disk failure")),
  });
  await assert.rejects(readPcap(failing).next(), /Disk failure/);
});
