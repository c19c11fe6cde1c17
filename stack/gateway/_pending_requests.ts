import { LruTable } from "../../internal/lru_table.ts";
import type { Account } from "../../internal/memory.ts";

/** Roughly what a request costs, besides its bytes, while it waits. */
const REQUEST_OVERHEAD = 4096;

/**
 * One link's DNS queries, or its pings, that wait for the outside. When there are too many, the
 * oldest is given up. The guest hears nothing of that, and asks again.
 */
export class PendingRequests {
  readonly #memory: Account;
  /** What each request was charged. */
  readonly #requests: LruTable<AbortController, number>;

  constructor(linkMemory: Account, capacity: number, onLimit: () => void) {
    this.#memory = linkMemory.open({ share: 1 / 2, evict: () => this.#requests.evict() });
    this.#requests = new LruTable({
      capacity,
      onLimit,
      onEvict: (charge, request) => {
        this.#memory.release(charge);
        giveUp(request);
      },
    });
  }

  /** Keeps a `request` of `size` bytes until its `answer` settles, and aborts it to make room. */
  async track<T>(request: AbortController, size: number, answer: Promise<T>): Promise<T> {
    const charge = REQUEST_OVERHEAD + size;
    if (this.#memory.reserve(charge)) this.#requests.put(request, charge);
    else giveUp(request);
    try {
      return await answer;
    } finally {
      if (this.#requests.delete(request)) this.#memory.release(charge);
    }
  }

  close(): void {
    while (this.#requests.evict());
  }
}

/** In a microtask, so that an answer that is already there has time to win. */
function giveUp(request: AbortController): void {
  queueMicrotask(() => request.abort());
}
