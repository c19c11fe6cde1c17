// Checks of what a caller hands over. Each error names the field at fault.

import type { Clock } from "./clock.ts";
import { messageOf } from "./errors.ts";
import { nearestName } from "./nearest.ts";

/** Throws unless a caller's `value` is a whole number from `min` to `max`. */
export function checkRange(name: string, value: number, min: number, max: number): number {
  const isWhole = Number.isInteger(value) || value === Infinity;
  if (isWhole && value >= min && value <= max) return value;
  const found = typeof value === "number" ? value : typeof value;
  throw new RangeError(`${name} must be a whole number from ${min} to ${max}: got ${found}`);
}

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

/** Throws unless what user code handed over, as `subject`, is bytes. */
export function checkBytes<Bytes>(value: Bytes, subject: string): Bytes {
  // Bytes from another realm, such as a frame or a test runner's sandbox, fail `instanceof`.
  if (value instanceof Uint8Array || Object(value)[Symbol.toStringTag] === "Uint8Array") {
    return value;
  }
  throw new TypeError(`${subject} must be a Uint8Array`);
}

/** Throws unless the field is an object. */
export function checkObject<T>(value: T, name: string): T & object {
  if (typeof value === "object" && value !== null) return value;
  throw new TypeError(`${name} must be an object: got ${value === null ? value : typeof value}`);
}

/** The `signal` of a method's options, if both are there. */
export function signalOf(options: { signal?: AbortSignal } = {}): AbortSignal | undefined {
  const { signal } = checkObject(options, "options");
  // A signal in the place of the options would never be heeded.
  if ("aborted" in options) throw new TypeError("options must be { signal }, not a signal");
  if (signal === undefined || signal === null) return undefined;
  return checkMethods(signal, "signal", "addEventListener");
}

/** Reads the text of a field, such as an address, with `parse`. */
export function parseField<T>(text: string, name: string, parse: (text: string) => T): T {
  checkText(text, name);
  try {
    return parse(text);
  } catch (cause) {
    throw new TypeError(`${name}: ${messageOf(cause)}`, { cause });
  }
}

/** Throws unless the option called `name` has each of these methods. */
export function checkMethods<T>(value: T, name: string, ...methods: (keyof T & string)[]): T {
  for (const method of methods) checkType(value?.[method], `${name}.${method}`, "function");
  return value;
}

/** Throws unless the `clock` option is one. */
export function checkClock(clock: Clock): Clock {
  return checkMethods(clock, "clock", "now", "schedule");
}

/** The `typeof` of each option. `"any"` leaves the check to whoever reads the option. */
export type OptionTypes<Options> = Record<
  keyof Options,
  "boolean" | "number" | "string" | "function" | "object" | "any"
>;

/**
 * Throws unless each option is absent or has its type. An unknown option is no error, as a later
 * release may know it, but one that is nearly a known name gets a warning: `onyl` restricts nothing.
 */
export function checkOptions<Options extends object>(
  options: Options,
  types: OptionTypes<Options>,
): Options {
  const names = Object.keys(types) as (keyof Options & string)[];
  for (const given of Object.keys(checkObject(options, "options"))) {
    const meant = Object.hasOwn(types, given) ? undefined : nearestName(given, names);
    if (meant) console.warn(`guestwire: ignoring the option "${given}". Did you mean "${meant}"?`);
  }
  for (const name of names) {
    const value = options[name] ?? undefined;
    if (value !== undefined && types[name] !== "any") checkType(value, name, types[name]);
  }
  return options;
}
