/** With fewer in flight, a peer that delays its ACKs would stall the flow. */
const MIN_SEGMENTS = 2;
const FIRST_PATIENCE = 4;
const MAX_PATIENCE = 128;

/**
 * How many segments a peer takes at once. A small stack has fewer packet buffers than its window
 * suggests, and drops the tail of a longer burst. Congestion control alone would run into that again
 * within a few round trips.
 */
export class BurstLimit {
  segments = Infinity;
  /** How many bursts must get through before a longer one is tried. */
  #patience = FIRST_PATIENCE;
  #delivered = 0;

  get isKnown(): boolean {
    return this.segments < Infinity;
  }

  /** The peer took `taken` segments of a burst, and dropped the rest. */
  onOverflow(taken: number): void {
    this.segments = Math.max(taken, MIN_SEGMENTS);
    this.#patience = Math.min(4 * this.#patience, MAX_PATIENCE);
    this.#delivered = 0;
  }

  /** The limit creeps up, and ever faster while that succeeds, in case the loss had another cause. */
  onDelivered(count: number): void {
    this.#delivered += count;
    if (this.#delivered < this.segments * this.#patience) return;
    this.segments++;
    this.#patience = Math.max(this.#patience / 2, 1);
    this.#delivered = 0;
  }
}
