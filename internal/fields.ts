// Checks of the fields that a caller hands to an encoder, which would otherwise write garbage.

import { checkRange } from "./errors.ts";

/** Throws unless the field called `name` is a whole number that fits in `bits`. */
export function checkUint(value: number, name: string, bits: number): number {
  // Most fields pass this cheaper test, which holds only for those that are right.
  const isSmall = typeof value === "number" && value >>> 0 === value &&
    Math.clz32(value) >= 32 - bits;
  return isSmall ? value : checkRange(name, checkType(value, name, "number"), 0, 2 ** bits - 1);
}

/** A sequence number or timestamp may be any whole number, as it wraps (RFC 9293 §3.4). */
export function checkSerial(value: number, name: string): number {
  return checkRange(name, checkType(value, name, "number"), -(2 ** 53), 2 ** 53);
}

/** Throws unless the field is a boolean, or absent and so false. */
export function checkFlag(value: boolean | undefined, name: string): boolean {
  return value !== undefined && checkType(value ?? false, name, "boolean");
}

/** Throws unless the field is a string. */
export function checkText(value: string, name: string): string {
  return typeof value === "string" ? value : checkType(value, name, "string");
}

/** Throws unless the field is an array. */
export function checkList<List extends readonly unknown[]>(value: List, name: string): List {
  if (Array.isArray(value)) return value;
  throw new TypeError(`${name} must be an array`);
}

/** Throws unless `typeof` the field is `type`. */
export function checkType<T>(value: T, name: string, type: string): T {
  const found: string = typeof value;
  if (found === type) return value;
  throw new TypeError(`${name} must be a ${type}: got ${found}`);
}
