import { backOff, type RoundTrip } from "./_round_trip.ts";

const MAX_PROBES = 3;
const MIN_DELAY_MS = 20;
/** How long a peer may sit on the ACK of a lone segment (RFC 8985 §7.2). */
const PEER_ACK_DELAY_MS = 200;

/** When to repeat the last segment, so that its ACK shows a lost tail before the RTO (RFC 8985 §7). */
export class TailProbe {
  deadline = Infinity;
  /** Whether a probe has gone, and nothing new has been acknowledged since. */
  isOut = false;
  #count = 0;

  /** `isLone`: only one segment is outstanding. */
  arm(now: number, roundTrip: RoundTrip, isLone: boolean): void {
    if (this.#count >= MAX_PROBES) return;
    const ackDelay = isLone ? PEER_ACK_DELAY_MS : 0;
    const delay = Math.max(roundTrip.probeTimeout, MIN_DELAY_MS) + ackDelay;
    this.deadline = now + backOff(delay, this.#count);
  }

  fire(): void {
    this.deadline = Infinity;
    this.isOut = true;
    this.#count++;
  }

  /** New data has been acknowledged. */
  reset(): void {
    this.giveUp();
    this.#count = 0;
  }

  /** No more probes, until `reset`. */
  giveUp(): void {
    this.deadline = Infinity;
    this.isOut = false;
    this.#count = MAX_PROBES;
  }
}
