import type { RoundTrip } from "./_round_trip.ts";

/** A segment that was sent and is not yet acknowledged. */
export interface SentSegment {
  start: number;
  end: number;
  state: "in flight" | "lost" | "sacked";
  retransmitted: boolean;
  /** When it was last sent. */
  sentAt: number;
  /** How many transmissions came before its last one. */
  order: number;
  /** How many segments were in flight when it was last sent. */
  ahead: number;
}

/** RFC 5681 §3.2's DupThresh. */
export const REORDERING_THRESHOLD = 3;

/**
 * Tracks unacknowledged segments. With SACK, one counts as lost once a segment sent after it has
 * arrived (RACK, RFC 8985), which also finds lost retransmissions.
 */
export class Scoreboard {
  /** Bytes believed to be in the network (RFC 6675 §2). */
  pipe = 0;
  /** The same in segments. */
  inFlight = 0;
  /** When an overtaken segment will count as lost. */
  lossAt = Infinity;
  /** In sequence order. */
  readonly segments: SentSegment[] = [];
  readonly #roundTrip: RoundTrip;
  #lostCount = 0;
  #transmissions = 0;
  #latestDelivered = -1;

  constructor(roundTrip: RoundTrip) {
    this.#roundTrip = roundTrip;
  }

  add(start: number, end: number, now: number): void {
    const order = this.#transmissions++;
    this.segments.push({
      start,
      end,
      state: "in flight",
      retransmitted: false,
      sentAt: now,
      order,
      ahead: this.inFlight++,
    });
    this.pipe += end - start;
  }

  resend(segment: SentSegment, now: number): void {
    this.#mark(segment, "in flight");
    segment.ahead = this.inFlight - 1;
    segment.retransmitted = true;
    segment.sentAt = now;
    segment.order = this.#transmissions++;
  }

  firstLost(): SentSegment | undefined {
    return this.#lostCount > 0 ? this.segments.find(({ state }) => state === "lost") : undefined;
  }

  /** Forgets everything before `ack`. Returns the round trip, if the ACK measures one. */
  acknowledge(ack: number, now: number): number | undefined {
    let rtt: number | undefined;
    let ambiguous = false;
    let count = 0;
    for (const segment of this.segments) {
      if (segment.end > ack) {
        const covered = Math.max(0, ack - segment.start);
        if (segment.state === "in flight") this.pipe -= covered;
        segment.start += covered;
        // The ACK stops short of what was SACKed: the peer has dropped that, or the FIN behind it.
        if (segment.state === "sacked" && count + covered > 0) this.#mark(segment, "lost");
        break;
      }
      // Karn's rule (RFC 6298 §3). A SACKed segment's ACK was only waiting for a hole to fill.
      ambiguous ||= segment.retransmitted;
      if (segment.state !== "sacked") rtt = now - segment.sentAt;
      this.#deliver(segment, now);
      count++;
    }
    this.segments.splice(0, count);
    return ambiguous ? undefined : rtt;
  }

  /** Some peers leave the FIN, at `finSeq`, out of the block for the data that it came with. */
  sack(start: number, end: number, finSeq: number, now: number): void {
    for (const segment of this.segments) {
      if (segment.start >= end || Math.min(segment.end, finSeq) > end) break;
      if (segment.start >= start) this.#deliver(segment, now);
    }
  }

  /** Marks the segments that later ones have overtaken. Returns whether it found any. */
  detectLoss(now: number): boolean {
    const before = this.#lostCount;
    this.lossAt = Infinity;
    for (const segment of this.segments) {
      const overtakenBy = this.#latestDelivered - segment.order;
      if (overtakenBy <= 0 && !segment.retransmitted) break; // all the rest were sent later still
      if (overtakenBy <= 0 || segment.state !== "in flight") continue;
      const lossAt = segment.sentAt + this.#roundTrip.reorderingLimit;
      if (overtakenBy >= REORDERING_THRESHOLD || lossAt <= now) this.#mark(segment, "lost");
      else this.lossAt = Math.min(this.lossAt, lossAt);
    }
    return this.#lostCount > before;
  }

  markFirstLost(): void {
    if (this.segments.length > 0) this.#mark(this.segments[0], "lost");
  }

  /** After a timeout SACKs are forgotten too, as the peer may have reneged (RFC 2018 §5). */
  markAllLost(): void {
    for (const segment of this.segments) this.#mark(segment, "lost");
    this.lossAt = Infinity;
  }

  #deliver(segment: SentSegment, now: number): void {
    if (segment.state === "sacked") return;
    this.#mark(segment, "sacked");
    // RFC 8985 §6.2: an answer quicker than any round trip was to the earlier transmission.
    if (segment.retransmitted && now - segment.sentAt < this.#roundTrip.min) return;
    this.#latestDelivered = Math.max(this.#latestDelivered, segment.order);
  }

  #mark(segment: SentSegment, state: SentSegment["state"]): void {
    this.#count(segment, -1);
    segment.state = state;
    this.#count(segment, 1);
  }

  #count({ start, end, state }: SentSegment, sign: 1 | -1): void {
    if (state === "lost") this.#lostCount += sign;
    if (state !== "in flight") return;
    this.inFlight += sign;
    this.pipe += sign * (end - start);
  }
}
