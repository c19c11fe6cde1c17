import type { Clock } from "../../internal/clock.ts";

/** How much unused allowance may be saved up, as time. */
const BURST_MS = 1000;
/** Work is cut into slices this long, so that streams which share a limiter take short turns. */
const SLICE_MS = 50;

/**
 * Gives out turns at a steady rate, first come first served. Each waiter has a timer of its own,
 * as a Cloudflare Worker cancels the timers of a request that has ended.
 */
export class RateLimiter {
  /** The most that one turn should cover. */
  readonly sliceSize: number;
  readonly #msPerUnit: number;
  readonly #clock: Clock;
  /** When all the turns given so far will have been paid for. */
  #paidAt = -Infinity;

  constructor(unitsPerSecond: number, clock: Clock) {
    this.sliceSize = Math.ceil(unitsPerSecond * SLICE_MS / 1000);
    this.#msPerUnit = 1000 / unitsPerSecond;
    this.#clock = clock;
  }

  /** Books a turn for `amount`, and gives the milliseconds until it comes. */
  book(amount: number): number {
    const now = this.#clock.now();
    this.#paidAt = Math.max(this.#paidAt, now - BURST_MS) + amount * this.#msPerUnit;
    return Math.max(this.#paidAt - now, 0);
  }

  /** Gives nothing if `amount` may go now, or else a wait for its turn, which `signal` rejects. */
  take(amount: number, signal: AbortSignal): Promise<void> | undefined {
    signal.throwIfAborted();
    const delayMs = this.book(amount);
    if (delayMs < 1) return;
    return new Promise((resolve, reject) => {
      const cancel = this.#clock.schedule(delayMs, () => {
        signal.removeEventListener("abort", giveUp);
        resolve();
      });
      const giveUp = () => {
        cancel();
        this.#paidAt -= amount * this.#msPerUnit;
        reject(signal.reason);
      };
      signal.addEventListener("abort", giveUp);
    });
  }
}
