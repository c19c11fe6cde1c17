// The system's lookup holds a thread until it is done, and cannot be cancelled. The runtime has few
// threads, which files, WebCrypto and the epoll loop need too. So lookups get only some of them.

import type { Clock } from "../../internal/clock.ts";
import { NetworkError } from "../../internal/errors.ts";
import { firstOf, LruTable } from "../../internal/lru_table.ts";
import type { Lookup } from "../_policy/lookup.ts";
import { systemCode } from "../_sockets/errors.ts";

/** Options of {@linkcode queuedLookup}. */
export interface LookupQueueOptions {
  /** Holds a thread while it runs. */
  lookup: Lookup;
  maxThreads: number;
  /** Holds no thread, but may not know every name that `lookup` does. */
  fallback(name: string, signal: AbortSignal): Promise<string[]>;
  clock: Clock;
}

/** How long a name waits for a thread before the fallback is asked. */
const FALLBACK_AFTER_MS = 250;
/** How much longer it waits if the fallback knows no such name. */
const UNKNOWN_WAIT_MS = 1000;
const MAX_WAIT_MS = 30_000;
/** One for each connection that a gateway takes by default. */
const MAX_WAITING = 16_384;
/** Each holds sockets. */
const MAX_FALLBACKS = 128;

/** A name that waits for a thread. */
interface Waiting {
  start(): void;
  giveUp(error: unknown): void;
}

/** A lookup in which slow names hold up no other name for long. */
export function queuedLookup({ lookup, maxThreads, fallback, clock }: LookupQueueOptions): Lookup {
  const answers = new Map<string, Promise<string[]>>();
  const queue = new LruTable<string, Waiting>({
    capacity: MAX_WAITING,
    onEvict: ({ giveUp }) => giveUp(new NetworkError("limit", "too many lookups wait")),
  });
  const fallbacks = new LruTable<string, AbortController>({
    capacity: MAX_FALLBACKS,
    onEvict: (asking) => asking.abort(),
  });
  let threads = 0;

  async function onThread(name: string): Promise<string[]> {
    threads++;
    try {
      return await lookup(name);
    } finally {
      threads--;
      firstOf(queue.values())?.start();
    }
  }

  function inQueue(name: string): Promise<string[]> {
    return new Promise((resolve) => {
      const asking = new AbortController();
      const cancelTimers = [
        clock.schedule(FALLBACK_AFTER_MS, askFallback),
        clock.schedule(MAX_WAIT_MS, () => giveUp(new Error("slow lookups hold every thread"))),
      ];
      let hasLeft = false;

      function leave(answer: () => Promise<string[]>): void {
        if (hasLeft) return;
        hasLeft = true;
        queue.delete(name);
        fallbacks.delete(name);
        asking.abort();
        for (const cancel of cancelTimers) cancel();
        resolve(answer());
      }

      function giveUp(error: unknown): void {
        leave(() => Promise.reject(error));
      }

      function askFallback(): void {
        fallbacks.put(name, asking);
        fallback(name, asking.signal).then(
          (found) => leave(() => Promise.resolve(found)),
          (error) => {
            if (hasLeft) return;
            fallbacks.delete(name);
            if (systemCode(error) !== "ENOTFOUND") return;
            cancelTimers.push(clock.schedule(UNKNOWN_WAIT_MS, () => giveUp(error)));
          },
        );
      }

      queue.put(name, { start: () => leave(() => onThread(name)), giveUp });
    });
  }

  return (name) => {
    if (!answers.has(name)) {
      const answer = threads < maxThreads ? onThread(name) : inQueue(name);
      answers.set(name, answer.finally(() => answers.delete(name)));
    }
    return answers.get(name)!;
  };
}
