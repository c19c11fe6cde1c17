// Checks of what a caller hands to a host or a gateway. Each error names the field.

import { messageOf } from "../internal/errors.ts";
import { checkText } from "../internal/fields.ts";
import { checkMethods } from "../internal/members.ts";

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
