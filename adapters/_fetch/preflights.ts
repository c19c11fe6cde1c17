// A browser asks a site's permission, by a preflight, before it sends any field that the Fetch
// standard does not safelist. Most sites refuse, even those that let every origin read them.

import type { Header } from "../../http/mod.ts";
import type { Clock } from "../../internal/clock.ts";
import { LruTable } from "../../internal/lru_table.ts";

const MAX_REFUSALS = 256;
/** A failure of the network looks like a refusal, so none is believed for long. */
const REFUSAL_MS = 300_000;

/** Fields that a page may not set. */
const FORBIDDEN =
  /^(cookie2?|origin|referer|date|dnt|via|accept-charset|(sec|proxy|access-control-request)-.*)$/i;
/** Fields that clients add unasked. The browser sends its own in their place. */
const INCIDENTAL = /^(user-agent|cache-control|pragma|priority|upgrade-insecure-requests|ua-.*)$/i;
/** The values that are safelisted (Fetch standard, "CORS-safelisted request-header"). */
const SAFELISTED =
  /^(accept:[^"():<>?@[\\\]{}]{0,128}|(accept|content)-language:[\da-z *,.;=-]{0,128}|range:bytes=\d+-\d*)$/i;
const PREFERENCE = /^(accept|(accept|content)-language)$/i;

/** A guest's fields, by what a browser can do with them. */
export interface SortedFields {
  /** Always sent. */
  required: Header[];
  /** Sent only to a site that permits them. */
  optional: Header[];
  /** Never sent, though the guest would expect them to be. */
  unsendable: Header[];
}

/** Sorts the fields of a request. Only one that `mayRepeat` has optional fields. */
export function sortFields(fields: Header[], mayRepeat: boolean): SortedFields {
  const sorted: SortedFields = { required: [], optional: [], unsendable: [] };
  // Without its condition, a range could be spliced onto part of an older file.
  const isRangeConditional = fields.some(([name]) => /^if-(range|match|unmod)/i.test(name));
  for (const field of fields) {
    const [name] = field;
    if (INCIDENTAL.test(name)) continue;
    const isSafelisted = SAFELISTED.test(field.join(":")) &&
      !(isRangeConditional && /^range$/i.test(name));
    if (FORBIDDEN.test(name)) sorted.unsendable.push(field);
    else if (isSafelisted) sorted.required.push(field);
    else if (mayRepeat) sorted.optional.push(field);
    // With only one try, a mere preference is not worth a preflight.
    else (PREFERENCE.test(name) ? sorted.unsendable : sorted.required).push(field);
  }
  return sorted;
}

/** Which sites have lately refused which fields, so that not every request pays to find out. */
export class RefusedPreflights {
  readonly #expiries = new LruTable<string, number>({ capacity: MAX_REFUSALS });
  readonly #clock: Clock;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  has(key: string): boolean {
    return this.#clock.now() < (this.#expiries.use(key) ?? -Infinity);
  }

  add(key: string): void {
    this.#expiries.put(key, this.#clock.now() + REFUSAL_MS);
  }

  delete(key: string): void {
    this.#expiries.delete(key);
  }
}
