// What every codec's tests share.
import assert from "node:assert/strict";
import { DecodeError } from "../../internal/errors.ts";

export const ADDRESSES = { source: 0xc000_0201, destination: 0xf000_fffe };
export const IPV6_ADDRESSES = {
  source: 0x2001_0db8_0000_0000_0000_0000_0000_0001n,
  destination: 0xfd00_ffff_ffff_ffff_ffff_ffff_ffff_fffen,
};

export function hex(text) {
  return Uint8Array.from(text.match(/\w\w/g) ?? [], (pair) => parseInt(pair, 16));
}

/** Bytes with no pattern that a checksum could miss, and many carries. */
export function filler(length) {
  return Uint8Array.from({ length }, (_, index) => 255 - index * index % 61);
}

/** RFC 1071's sum, a byte at a time. It is 0xffff over anything that holds its own checksum. */
export function naiveSum(...parts) {
  let sum = 0;
  parts.flatMap((part) => [...part]).forEach((byte, index) => {
    sum += index % 2 ? byte : byte * 256;
    if (sum > 0xffff) sum -= 0xffff;
  });
  return sum;
}

export function pseudoHeader({ source, destination }, protocol, length) {
  const digits = typeof source === "bigint" ? 32 : 8;
  const octets = (address) => hex(address.toString(16).padStart(digits, "0"));
  return [...octets(source), ...octets(destination), 0, protocol, length >> 8, length & 255];
}

/** Checks that `wire` and `record` turn into each other, at any offset and from either view. */
export function assertCodec({ decode, encode }, wire, record) {
  assert.deepEqual(encode(record), wire);
  for (const offset of [0, 1, 2, 3]) {
    const memory = new Uint8Array(offset + wire.length + 5).fill(0xee);
    memory.set(wire, offset);
    for (const View of [Uint8Array, DataView]) {
      const decoded = decode(new View(memory.buffer, offset, wire.length));
      assert.deepEqual(decoded, record);
      if (record.payload) assert.equal(decoded.payload.buffer, memory.buffer, "payload was copied");
    }
  }
}

/** Checks writing into dirty memory, over the packet's own bytes, and into too little room. */
export function assertEncodesInPlace({ decode, encode }, wire) {
  const memory = new Uint8Array(wire.length + 4).fill(0xee);
  const into = memory.subarray(1);
  for (const source of [wire, into.subarray(0, wire.length)]) {
    const written = encode(decode(source), { into });
    assert.deepEqual([written.buffer === memory.buffer, written.byteOffset], [true, 1]);
    assert.deepEqual(memory, Uint8Array.of(0xee, ...wire, 0xee, 0xee, 0xee));
  }
  assert.throws(() => encode(decode(wire), { into: into.subarray(4) }), RangeError);
}

export function assertMalformed(decode, wire, protocol, field, value) {
  assert.throws(() => decode(wire), DecodeError);
  assert.throws(() => decode(wire), { protocol, field, value });
}

/** A copy of `wire` with `bytes` at `offset`. */
export function patched(wire, offset, ...bytes) {
  const result = wire.slice();
  result.set(bytes, offset);
  return result;
}
