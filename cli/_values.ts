// Readers of plain values, as people type them. Each throws on text that it cannot use.

import { Expected } from "./_usage_error.ts";

export type Reader<Value> = (text: string) => Value;

export interface FlagSpec {
  /** What help calls the flag's value. A flag without one is a switch. */
  value?: string;
  /** Checks the value and converts it. By default it is any text that is not empty. */
  read?: Reader<unknown>;
  /** `read` gives a list, and repeating the flag adds to it. */
  multiple?: true;
  help: string;
}

const BYTES_IN = { "": 1, k: 2 ** 10, m: 2 ** 20, g: 2 ** 30 };
const MILLISECONDS_IN = { "": 1, ms: 1, s: 1000, m: 60_000, min: 60_000, h: 3_600_000 };

export function anyText(text: string): string {
  return text;
}

/** An unset shell variable leaves an empty value, which is seldom what was meant. */
export function nonEmpty(text: string): string {
  if (text === "") throw new Error("the value is empty");
  return text;
}

export function wholeNumber(min: number, max: number): Reader<number> {
  return (text) => {
    const value = Number(text);
    if (/^\d+$/.test(text) && value >= min && value <= max) return value;
    throw new Expected(`a whole number from ${min} to ${max}`, text);
  };
}

export const port = wholeNumber(1, 0xffff);
/** Port 0 asks the system for a free one. */
export const portOrAny = wholeNumber(0, 0xffff);
export const count = wholeNumber(1, 2 ** 31 - 1);

/** Bytes. `64M`, `64MB` and `64MiB` are all the same. */
export function size(max = Number.MAX_SAFE_INTEGER): Reader<number> {
  return (text) => {
    const bytes = withUnit(text.replace(/(?<=[kmg])ib$|b$/i, ""), BYTES_IN);
    if (bytes >= 1 && bytes <= max) return bytes;
    throw new Expected(`a size such as 4096, 512K or 64M, from 1 to ${max} bytes`, text);
  };
}

/** Milliseconds. */
export function duration(text: string): number {
  const milliseconds = withUnit(text, MILLISECONDS_IN);
  if (milliseconds >= 1 && milliseconds <= Number.MAX_SAFE_INTEGER) return milliseconds;
  throw new Expected("a time such as 500ms, 30s, 5m or 1h", text);
}

/** Gives NaN for anything but a number and one of `units`. A fraction needs a unit. */
function withUnit(text: string, units: Record<string, number>): number {
  const [, amount, unit] = /^(\d+(?:\.\d+(?= ?[a-z]))?) ?([a-z]*)$/.exec(text.toLowerCase()) ?? [];
  return Math.round(Number(amount) * units[unit]);
}

/** Splits `KEY=VALUE`, which help calls `form`. */
export function pair(form: string, text: string): [key: string, value: string] {
  const [, key, value] = /^([^=]+)=(.+)$/.exec(text) ?? [];
  if (key === undefined) throw new Expected(form, text);
  return [key, value];
}

/** Values between commas, or none at all. */
export function listOrNone<Item>(read: Reader<Item>): Reader<Item[]> {
  return (text) => {
    const items = text.split(",").map((item) => item.trim());
    return items.filter((item) => item !== "").map(read);
  };
}

/** One or more values, between commas. */
export function list<Item>(read: Reader<Item>): Reader<Item[]> {
  return (text) => {
    const items = listOrNone(read)(text);
    if (items.length === 0) throw new Error("the list is empty");
    return items;
  };
}
