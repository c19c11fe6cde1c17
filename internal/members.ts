// Checks of options that are called later, when a mistake could no longer be put down to them.

import type { Clock } from "./clock.ts";
import { checkType } from "./fields.ts";

/** Throws unless the option called `name` has each of these methods. */
export function checkMethods<T>(value: T, name: string, ...methods: (keyof T & string)[]): T {
  for (const method of methods) checkType(value?.[method], `${name}.${method}`, "function");
  return value;
}

/** Throws unless the `clock` option is one. */
export function checkClock(clock: Clock): Clock {
  return checkMethods(clock, "clock", "now", "schedule");
}

/** Throws unless each of these options is absent or of the given `type`. */
export function checkOptional<T>(options: T, type: string, ...names: (keyof T & string)[]): void {
  for (const name of names) {
    const value = options[name];
    if (value !== undefined && value !== null) checkType(value, name, type);
  }
}
