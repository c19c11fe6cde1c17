import { deepEqual, equal, throws } from "node:assert/strict";
import { ADDRESSES, filler, hex } from "../tests/support/codecs.ts";
import { decodeIpv4, encodeIpv4, Ipv4Reassembler } from "./mod.ts";

const DATA = filler(70_000);
const LAST = { moreFragments: false };

/** Hands over one fragment, and then overwrites it. Gives the payload, if that completes it. */
function give(reassembler, [start, end, fields], now = 0) {
  const payload = DATA.subarray(start, end);
  const usual = { ...ADDRESSES, protocol: 17, moreFragments: true, fragmentOffset: start, payload };
  const wire = encodeIpv4({ ...usual, ...fields });
  const whole = reassembler.receive(decodeIpv4(wire), now);
  wire.fill(0xaa);
  return whole?.payload;
}

function assemble(...fragments) {
  const reassembler = new Ipv4Reassembler();
  return fragments.map((fragment) => give(reassembler, fragment)).filter(Boolean);
}

Deno.test("fragments join in any order, duplicates or not", () => {
  const parts = [[0, 8], [8, 24], [24, 29, LAST]];
  for (const order of ["012", "021", "102", "120", "201", "210", "00221", "1102"]) {
    deepEqual(assemble(...[...order].map((index) => parts[index])), [DATA.subarray(0, 29)]);
  }
});

Deno.test("fragments of different packets do not mix", () => {
  for (const field of ["id", "source", "destination", "protocol"]) {
    deepEqual(assemble([0, 8], [8, 16, { ...LAST, [field]: 1 }]), []);
  }
});

Deno.test("an overlap or a contradiction spoils the packet", () => {
  deepEqual(assemble([0, 16], [8, 24], [16, 32, LAST]), []);
  deepEqual(assemble([8, 16], [0, 16], [0, 8], [16, 32, LAST]), []);
  deepEqual(assemble([8, 16, LAST], [16, 24], [0, 8]), []);
  deepEqual(assemble([16, 24], [8, 16, LAST], [0, 8]), []);
  deepEqual(assemble([0, 8], [8, 8], [8, 16, LAST]), []);
});

Deno.test("the whole is at most 65,535 bytes, options included, whichever comes first", () => {
  equal(assemble([0, 40_000], [40_000, 65_515, LAST])[0].length, 65_515);
  deepEqual(assemble([0, 40_000], [40_000, 65_516, LAST]), []);
  const parts = [[0, 40_000, { options: hex("94040000") }], [40_000, 65_515, LAST]];
  deepEqual([...assemble(...parts), ...assemble(...parts.reverse())], []);
});

Deno.test("a packet may have as many fragments as the smallest MTU needs, and no more", () => {
  const cut = (size) =>
    Array.from({ length: 65_472 / size }, (_, index) => [index * size, (index + 1) * size]);
  equal(assemble(...cut(48), [65_472, 65_515, LAST]).length, 1);
  equal(assemble(...cut(8), [65_472, 65_515, LAST]).length, 0);
});

Deno.test("fragments expire", () => {
  for (const [now, length] of [[999, 16], [1000, undefined]]) {
    const reassembler = new Ipv4Reassembler({ timeoutMs: 1000 });
    give(reassembler, [0, 8]);
    equal(give(reassembler, [8, 16, LAST], now)?.length, length);
  }
});

Deno.test("the oldest packet makes room, and is counted", () => {
  let drops = 0;
  const reassembler = new Ipv4Reassembler({ maxPackets: 2, onLimit: () => drops++ });
  for (const id of [1, 2, 3]) give(reassembler, [0, 8, { id }]);
  const lengths = [3, 2, 1].map((id) => give(reassembler, [8, 16, { ...LAST, id }])?.length);
  deepEqual([lengths, drops], [[16, 16, undefined], 1]);
});

Deno.test("a fragment that lies within those held is ignored, unless it ends the packet early", () => {
  for (const repeat of [[8, 16], [16, 40], [0, 48]]) {
    deepEqual(assemble([0, 24], [24, 48], repeat, [48, 50, LAST]), [DATA.subarray(0, 50)]);
  }
  equal(assemble([8, 32, LAST], [16, 32, LAST], [0, 8]).length, 1);
  deepEqual(assemble([0, 24], [8, 16, LAST], [24, 32, LAST]), []);
  deepEqual(assemble([0, 8], [16, 24], [0, 24], [8, 16], [24, 32, LAST]), []);
});

Deno.test("expire gives the first fragments of the packets whose time is up", () => {
  const reassembler = new Ipv4Reassembler({ timeoutMs: 1000 });
  give(reassembler, [0, 8, { id: 1 }], 0);
  give(reassembler, [8, 16, { id: 2 }], 10);
  give(reassembler, [0, 8, { id: 3 }], 20);
  deepEqual([reassembler.deadline, reassembler.expire(999)], [1000, []]);
  deepEqual([reassembler.expire(1010).map(({ id }) => id), reassembler.deadline], [[1], 1020]);
  deepEqual([reassembler.expire(1020).length, reassembler.deadline], [1, Infinity]);
});

Deno.test("when memory is refused the oldest packet makes room, and all is given back", () => {
  let used = 0;
  const reserve = (bytes) => used + bytes <= 25_000 && (used += bytes, true);
  const reassembler = new Ipv4Reassembler({ memory: { reserve, release: (n) => used -= n } });
  for (const id of [1, 2, 3]) give(reassembler, [0, 10_000, { id }]);
  const finish = (id) => give(reassembler, [10_000, 10_001, { ...LAST, id }])?.length;
  deepEqual([3, 2, 1].map(finish), [10_001, 10_001, undefined]);
  give(reassembler, [0, 30_000, { id: 4 }]);
  deepEqual([used, reassembler.deadline], [0, Infinity]);
});

Deno.test("a wrong option of the reassembler is refused by name", () => {
  for (const options of [{ maxPackets: 0 }, { timeoutMs: "1" }, { onLimit: 1 }]) {
    throws(() => new Ipv4Reassembler(options), new RegExp(Object.keys(options)[0]));
  }
});

Deno.test("a reassembler names a wrong option or argument", () => {
  throws(() => new Ipv4Reassembler({ memory: {} }), /memory.reserve must be a function/);
  throws(() => new Ipv4Reassembler().expire(), /now must be a number/);
});
