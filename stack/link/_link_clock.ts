import type { Clock } from "../../internal/clock.ts";
import { ignore } from "../../internal/errors.ts";

/** Time as the guest on one link lives it: it stands still during a pause, and so do its timers. */
export class LinkClock implements Clock {
  readonly #base: Clock;
  /** Timers that wait for the pause to end. They hold no timer of the base clock. */
  readonly #parked = new Set<() => void>();
  /** When the present pause begins or began, by the base clock. */
  #stopsAt = Infinity;
  /** The length of all past pauses. */
  #skippedMs = 0;

  constructor(base: Clock) {
    this.#base = base;
  }

  now(): number {
    return Math.min(this.#base.now(), this.#stopsAt) - this.#skippedMs;
  }

  schedule(delayMs: number, callback: () => void): () => void {
    const dueAt = this.now() + delayMs;
    let cancelWait = ignore;
    const wait = (leftMs = dueAt - this.now()) => {
      if (this.#isStopped) this.#parked.add(wait);
      // Whole milliseconds, or a rounding error could make a wait of no length, for ever.
      else cancelWait = this.#base.schedule(Math.max(0, Math.ceil(leftMs)), wake);
    };
    const wake = () => this.now() >= dueAt ? callback() : wait();
    wait(delayMs);
    return () => {
      cancelWait();
      this.#parked.delete(wait);
    };
  }

  /** Stops the clock after `delayMs`, unless `start` comes first. */
  stop(delayMs: number): void {
    this.#stopsAt = Math.min(this.#stopsAt, this.#base.now() + delayMs);
  }

  start(): void {
    if (this.#stopsAt === Infinity) return; // as on every flush of a link that has room
    this.#skippedMs += Math.max(0, this.#base.now() - this.#stopsAt);
    this.#stopsAt = Infinity;
    for (const wait of this.#parked) wait();
    this.#parked.clear();
  }

  get #isStopped(): boolean {
    return this.#stopsAt < Infinity && this.#base.now() >= this.#stopsAt;
  }
}
