import { messageOf } from "../internal/errors.ts";
import { type FlagName, specOf } from "./_flags.ts";
import { UsageError } from "./_usage_error.ts";

export function toInteger(flag: FlagName, text: string, min: number, max: number): number {
  const value = /^\d+$/.test(text) ? Number(text) : NaN;
  if (value >= min && value <= max) return value;
  throw new UsageError(`--${flag} takes a whole number from ${min} to ${max}, not '${text}'`);
}

/** Builds something from a flag, and blames that flag if the library refuses its value. */
export function fromFlag<T>(flag: FlagName, build: () => T): T {
  try {
    return build();
  } catch (error) {
    throw error instanceof UsageError ? error : new UsageError(`--${flag}: ${messageOf(error)}`);
  }
}

/** Splits `KEY=VALUE`. */
export function toPair(flag: FlagName, text: string): [key: string, value: string] {
  const match = /^([^=]+)=(.+)$/.exec(text);
  if (!match) {
    throw new UsageError(`--${flag} takes ${specOf(flag).value}, not '${text}'`);
  }
  return [match[1], match[2]];
}
