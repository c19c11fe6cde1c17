import type { Header, RequestHead } from "../../http/mod.ts";
import type { Clock } from "../../internal/clock.ts";
import { ignore } from "../../internal/errors.ts";
import { SAFE_METHOD } from "../../internal/http_methods.ts";
import { LruTable } from "../../internal/lru_table.ts";
import type { DialOptions } from "../../stack/mod.ts";
import { FETCH_SIZE, type Fetched } from "./body.ts";
import { endToEnd, without } from "./headers.ts";

/** Long enough for an emulated guest to look a name up and shake hands. */
const HOLD_MS = 10_000;
const MAX_HELD_RESPONSES = 64;
/** Fields that change along a redirect, and that the site did not get from the guest anyway. */
const IGNORED_FIELD = /^(host|referer|cookie)$/i;
/** Fields that make a response partial, or empty. */
const NARROWING_FIELD = /^(range:|if-)/;

type MethodAndFields = Pick<RequestHead, "method" | "headers">;

interface Entry {
  guest: DialOptions["guest"];
  url: string;
  request: MethodAndFields;
  fetched: Fetched;
  cancelTimer(): void;
}

/**
 * The responses at the end of redirects that a fetch followed. Each waits for its guest to follow
 * the same redirect, so that the site is not asked twice.
 */
export class HeldResponses {
  readonly #entries = new LruTable<Entry, Entry>({
    capacity: MAX_HELD_RESPONSES,
    onEvict: (entry) => this.#discard(entry),
  });
  readonly #clock: Clock;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** Keeps what `request` got from `url`. Says whether the guest's budget had room for it. */
  hold({ guest }: DialOptions, url: string, request: MethodAndFields, fetched: Fetched): boolean {
    if (!guest?.memory.reserve(FETCH_SIZE)) return false;
    const cancelTimer = this.#clock.schedule(HOLD_MS, () => this.#discard(entry));
    const entry = { guest, url, request, fetched, cancelTimer };
    this.#entries.put(entry, entry);
    return true;
  }

  /** Gives up the response that is held for this guest and URL, if it answers `request`. */
  take({ guest }: DialOptions, url: string, request: MethodAndFields): Fetched | undefined {
    for (const entry of this.#entries.keys()) {
      if (entry.guest !== guest || entry.url !== url) continue;
      if (asksTheSame(request, entry.request)) return this.#remove(entry);
      // This request may change what the URL holds.
      if (!SAFE_METHOD.test(request.method)) this.#discard(entry);
    }
  }

  clear(): void {
    for (const entry of this.#entries.keys()) this.#discard(entry);
  }

  #remove(entry: Entry): Fetched {
    this.#entries.delete(entry);
    entry.cancelTimer();
    entry.guest!.memory.release(FETCH_SIZE);
    return entry.fetched;
  }

  #discard(entry: Entry): void {
    this.#remove(entry).body?.cancel().catch(ignore);
  }
}

/** A client may leave fields out as it follows a redirect, but a new field asks for something else. */
function asksTheSame(later: MethodAndFields, earlier: MethodAndFields): boolean {
  const [now, before] = [fieldLines(later.headers), fieldLines(earlier.headers)];
  return later.method === earlier.method && [...now].every((line) => before.has(line)) &&
    [...before].every((line) => now.has(line) || !NARROWING_FIELD.test(line));
}

function fieldLines(headers: Header[]): Set<string> {
  const fields = without(endToEnd(headers), IGNORED_FIELD);
  return new Set(fields.map(([name, value]) => `${name.toLowerCase()}:${value}`));
}
