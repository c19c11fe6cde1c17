import { checkType } from "./checks.ts";

/** Reads a big-endian 128-bit number, such as an IPv6 address. */
export function getUint128(view: DataView, offset: number): bigint {
  return view.getBigUint64(offset) << 64n | view.getBigUint64(offset + 8);
}

/** Writes a big-endian 128-bit number. */
export function setUint128(view: DataView, offset: number, value: bigint): void {
  view.setBigUint64(offset, value >> 64n);
  view.setBigUint64(offset + 8, value);
}

/** Throws unless the field called `name` is a `bigint` that fits in 128 bits. */
export function checkUint128(value: bigint, name: string): bigint {
  if (checkType(value, name, "bigint") >> 128n === 0n) return value;
  throw new RangeError(`${name} must fit in 128 bits: got ${value}`);
}
