import { EMPTY } from "../internal/bytes.ts";
import { BurstLimit } from "./_burst_limit.ts";
import { ByteBuffer, type Reserve } from "./_byte_buffer.ts";
import { Congestion } from "./_congestion.ts";
import { backOff, RoundTrip } from "./_round_trip.ts";
import { REORDERING_THRESHOLD, Scoreboard, type SentSegment } from "./_scoreboard.ts";
import { sequenceLength, unwrap } from "./_sequence.ts";
import { TailProbe } from "./_tail_probe.ts";
import { decodeTcpOptions } from "./options.ts";
import { TcpFlag, type TcpSegment } from "./segment.ts";
import type { TcpStats } from "./types.ts";

/** What the sender contributes to a segment. */
export interface Transmission {
  seq: number;
  flags: number;
  payload: Uint8Array;
}

/** What the handshake settled. */
export interface Negotiated {
  mss: number;
  windowScale: number;
  sack: boolean;
}

/** Bounds the scoreboard against a peer that asks for tiny segments. */
const MAX_SEGMENTS_IN_FLIGHT = 2048;
const FIRST_WINDOW_PROBE_MS = 200;

/** The sending half of a connection, from the first byte after the SYN. */
export class Sender {
  /** SND.UNA: the oldest unacknowledged sequence number, where the buffer starts. */
  una: number;
  /** SND.NXT. */
  nxt: number;
  /** MAX.SND.WND (RFC 5961 §5.2). */
  maxWindow = 0;
  /** Timeouts and window probes in a row that got no useful answer. */
  retries = 0;
  peer: Negotiated = { mss: 536, windowScale: 0, sack: false };
  readonly buffer: ByteBuffer;
  readonly roundTrip = new RoundTrip();
  readonly #scoreboard = new Scoreboard(this.roundTrip);
  readonly #burstLimit = new BurstLimit();
  readonly #tailProbe = new TailProbe();
  readonly #stats: TcpStats;
  #congestion = new Congestion(this.peer.mss, false);
  /** SND.WND, SND.WL1 and SND.WL2. */
  #window = 0;
  #windowSeq = -Infinity;
  #windowAck = -Infinity;
  #finSeq = Infinity;
  /** What was sent before this has lain through a pause, and measures no round trip. */
  #measurableFrom = -Infinity;
  #duplicateAcks = 0;
  /** The next retransmission need not wait for the congestion window (RFC 6675 §5). */
  #retransmitNow = false;
  /** How many segments were in flight before the one that was last found missing. */
  #aheadOfHole = 0;
  #timeouts = 0;
  #timeoutAt = Infinity;
  #windowProbes = 0;
  #windowProbeAt = Infinity;

  constructor(firstSeq: number, stats: TcpStats, reserve: Reserve) {
    this.buffer = new ByteBuffer(reserve);
    this.una = this.nxt = firstSeq;
    this.#stats = stats;
  }

  /** Starts sending, once the handshake is over. */
  start(handshakeWasLost: boolean): void {
    this.#congestion = new Congestion(this.peer.mss, handshakeWasLost);
  }

  /** Queues a FIN after the buffered data. */
  end(): void {
    this.#finSeq = this.una + this.buffer.length;
  }

  get ended(): boolean {
    return this.#finSeq < Infinity;
  }

  get finAcknowledged(): boolean {
    return this.una > this.#finSeq;
  }

  /** How many bytes could be in flight at once. */
  get reach(): number {
    return Math.min(this.#window, this.#congestion.cwnd);
  }

  /** The sequence number for a segment without data: the peer ignores one beyond its window. */
  get ackSeq(): number {
    return Math.min(this.nxt, this.una + this.#window);
  }

  get deadline(): number {
    return Math.min(
      this.#timeoutAt,
      this.#tailProbe.deadline,
      this.#windowProbeAt,
      this.#scoreboard.lossAt,
    );
  }

  /** Processes an acceptable segment's ACK, window and SACK blocks (RFC 9293 §3.10.7.4, fifth). */
  receive(segment: TcpSegment, seq: number, now: number): void {
    const ack = unwrap(segment.ack, this.una);
    if (ack < this.una) return;
    // An overdue timer means that nothing ran: the caller was not polling, or its process slept.
    if (now > this.#timeoutAt) this.#measurableFrom = this.nxt;
    // RFC 7323 §2.2: the window in a SYN is never scaled.
    const window = segment.window << (segment.flags & TcpFlag.Syn ? 0 : this.peer.windowScale);
    if (ack > this.una) this.#advance(ack, now);
    else if (!this.peer.sack && this.nxt > ack && sequenceLength(segment) === 0) {
      this.#onRepeatedAck(window);
    }
    // An ACK of new data always brings its window, or the old one would be measured from it.
    if (seq >= this.#windowSeq || this.#windowAck < ack) this.#setWindow(window, seq, ack, now);
    // RFC 9293 §3.8.6.1: a peer may keep its window shut for as long as it keeps answering.
    if (this.#window === 0 || this.nxt === ack) this.retries = 0;
    if (!this.peer.sack) return;
    if (segment.options.length > 0) {
      for (const { start, end } of decodeTcpOptions(segment.options).sack ?? []) {
        this.#scoreboard.sack(unwrap(start, ack), unwrap(end, ack), this.#finSeq, now);
      }
    }
    if (this.#scoreboard.detectLoss(now)) this.#onLoss();
  }

  /** The next segment's worth, of at most `maxPayload` bytes; more than the MSS for offload. */
  poll(now: number, maxPayload: number): Transmission | undefined {
    if (now >= this.#timeoutAt) this.#onTimeout();
    if (now >= this.#scoreboard.lossAt && this.#scoreboard.detectLoss(now)) this.#onLoss();
    const { mss } = this.peer;
    // Without SACK, each duplicate ACK stands for a segment that has left the network.
    const pipe = this.#scoreboard.pipe - this.#duplicateAcks * mss;
    const burstRoom = (this.#burstLimit.segments - this.#scoreboard.inFlight) * mss;
    // RFC 5681 §2: never beyond the congestion window.
    const room = Math.min(this.#congestion.cwnd - pipe, burstRoom);
    const hasRoom = room >= mss;
    const lost = this.#scoreboard.firstLost();
    let next: Transmission | undefined;
    if (!lost) next = hasRoom ? this.#sendNew(now, Math.min(maxPayload, room)) : undefined;
    else if (hasRoom || this.#retransmitNow) next = this.#resend(lost, now);
    return next ?? this.#probeTail(now) ?? this.#probeWindow(now);
  }

  #setWindow(window: number, seq: number, ack: number, now: number): void {
    if (this.#window === 0 && window > 0) this.#onWindowOpened(now);
    this.#window = window;
    this.#windowSeq = seq;
    this.#windowAck = ack;
    this.maxWindow = Math.max(this.maxWindow, window);
  }

  #onWindowOpened(now: number): void {
    this.#scoreboard.markFirstLost(); // what was sent into a shut window was thrown away
    this.#stopProbingWindow(); // or its back-off would hold up a window that opened a little
    // The timeouts meanwhile were probes too, and say nothing of the round trip.
    if (this.#timeouts > 0 && this.nxt > this.una) this.#timeoutAt = now + this.roundTrip.rto;
    this.#timeouts = 0;
  }

  #advance(ack: number, now: number): void {
    const bytes = Math.min(ack - this.una, this.buffer.length);
    this.buffer.discard(bytes);
    this.#stats.bytesSent += bytes;
    const isMeasurable = this.una >= this.#measurableFrom;
    this.una = ack;
    const { segments } = this.#scoreboard;
    const before = segments.length;
    const rtt = this.#scoreboard.acknowledge(ack, now);
    const delivered = before - segments.length;
    if (rtt !== undefined && isMeasurable) {
      this.roundTrip.sample(rtt);
      this.#timeouts = 0; // RFC 6298 §5: only a fresh measurement ends the back-off
    }
    this.#congestion.onAck(bytes, ack);
    this.#burstLimit.onDelivered(delivered);
    this.retries = this.#duplicateAcks = 0;
    this.#tailProbe.reset();
    if (!this.peer.sack && this.#congestion.isInFastRecovery) this.#onPartialAck(delivered);
    this.#timeoutAt = Infinity;
    if (ack < this.nxt) this.#startTimers(now); // RFC 6298 §5.2, §5.3
  }

  /** Without SACK: an ACK of nothing new, while something is outstanding. */
  #onRepeatedAck(window: number): void {
    if (window === 0) return;
    // The probe came after all the rest, so none of that is still on its way.
    if (this.#tailProbe.isOut) return this.#resendTail(this.#scoreboard.segments[0].ahead);
    if (window !== this.#window) return; // RFC 5681 §2: an update, and no duplicate
    if (++this.#duplicateAcks !== REORDERING_THRESHOLD) return;
    if (this.#congestion.onLoss(this.una, this.nxt)) this.#retransmitFirst();
  }

  /** Without SACK: an ACK of `delivered` segments, which does not end the recovery. */
  #onPartialAck(delivered: number): void {
    // RFC 6582 §3.2: it points at the next hole.
    if (delivered !== 1) return this.#retransmitFirst();
    // Two holes in a row are a lost tail, which would take a round trip for each segment.
    this.#resendTail(this.#aheadOfHole);
  }

  /** Sends again all that is outstanding, to a peer that took `taken` segments of its burst. */
  #resendTail(taken: number): void {
    this.#burstLimit.onOverflow(taken);
    this.#congestion.onOverflow(this.nxt);
    this.#scoreboard.markAllLost();
    this.#duplicateAcks = 0;
    this.#tailProbe.isOut = false;
  }

  #retransmitFirst(): void {
    this.#aheadOfHole = this.#scoreboard.segments[0].ahead;
    this.#scoreboard.markFirstLost();
    this.#retransmitNow = true;
  }

  #onLoss(): void {
    if (this.#congestion.onLoss(this.una, this.nxt)) this.#retransmitNow = true;
  }

  /** RFC 6298 §5.4 to §5.6. */
  #onTimeout(): void {
    this.#stats.timeouts++;
    this.#congestion.onTimeout(this.una, this.nxt, this.retries > 0);
    this.#scoreboard.markAllLost();
    this.retries++;
    this.#timeouts++;
    this.#duplicateAcks = 0;
    this.#tailProbe.giveUp();
    this.#timeoutAt = Infinity;
  }

  #startTimers(now: number): void {
    if (this.#timeoutAt === Infinity) {
      this.#timeoutAt = now + backOff(this.roundTrip.rto, this.#timeouts); // RFC 6298 §5.1
    }
    const isLone = this.nxt - this.una <= this.peer.mss;
    if (this.peer.sack || this.#suspectsTail(isLone)) {
      this.#tailProbe.arm(now, this.roundTrip, isLone);
    }
  }

  /** Without SACK a probe can cost a whole flight, so it takes a sign that a tail may be lost. */
  #suspectsTail(isLone: boolean): boolean {
    if (this.#burstLimit.isKnown) return true;
    const endsBurst = this.#scoreboard.segments[0].ahead > 1;
    return isLone ? endsBurst : this.#stats.bytesSent > 0;
  }

  #sendNew(now: number, room: number): Transmission | undefined {
    const { mss } = this.peer;
    const start = this.nxt;
    if (start > this.#finSeq || this.#scoreboard.segments.length >= MAX_SEGMENTS_IN_FLIGHT) return;
    const unsent = this.una + this.buffer.length - start;
    const usable = Math.max(0, this.una + this.#window - start);
    let length = Math.min(unsent, usable, Math.max(mss, room));
    const leavesSome = length < unsent;
    if (leavesSome && length >= mss) length -= length % mss;
    else if (leavesSome && length < this.maxWindow / 2 && now < this.#windowProbeAt) {
      return; // RFC 9293 §3.8.6.2.1: wait for a window worth filling, until the override timer
    }
    const dataEnd = start + length;
    const end = dataEnd === this.#finSeq ? dataEnd + 1 : dataEnd;
    if (end === start) return;
    for (let at = start, next; at < end; at = next) {
      next = at + mss < dataEnd ? at + mss : end;
      this.#scoreboard.add(at, next, now);
    }
    this.nxt = end;
    this.#stopProbingWindow();
    return this.#transmit(start, end, now);
  }

  #resend(segment: SentSegment, now: number): Transmission | undefined {
    // The first segment goes even into a window that has shrunk, where it serves as the probe.
    if (segment.start > this.una && segment.start >= this.una + this.#window) return;
    this.#retransmitNow = false;
    this.#stats.retransmissions++;
    this.#scoreboard.resend(segment, now);
    return this.#transmit(segment.start, segment.end, now);
  }

  #transmit(start: number, end: number, now: number): Transmission {
    this.#startTimers(now);
    const dataEnd = Math.min(end, this.#finSeq);
    const isLast = dataEnd > start && dataEnd === this.una + this.buffer.length;
    return {
      seq: start,
      flags: (end > this.#finSeq ? TcpFlag.Fin : 0) | (isLast ? TcpFlag.Psh : 0),
      payload: this.buffer.peek(start - this.una, dataEnd - start),
    };
  }

  #probeTail(now: number): Transmission | undefined {
    if (now < this.#tailProbe.deadline) return;
    this.#tailProbe.fire();
    const inFlight = this.#scoreboard.segments.filter(({ state }) => state === "in flight");
    // A bare FIN may not show in a SACK, so it serves only if nothing else is left.
    const last = inFlight.findLast(({ start }) => start < this.#finSeq) ?? inFlight[0];
    return last && this.#resend(last, now);
  }

  /** RFC 9293 §3.8.6.1. An old sequence number draws an ACK without risking any data. */
  #probeWindow(now: number): Transmission | undefined {
    if (this.nxt > this.una || this.buffer.length === 0) return;
    const due = now >= this.#windowProbeAt;
    if (!due && this.#windowProbeAt < Infinity) return;
    this.#windowProbeAt = now + backOff(FIRST_WINDOW_PROBE_MS, this.#windowProbes++);
    if (!due) return;
    this.retries++;
    return { seq: this.una - 1, flags: 0, payload: EMPTY };
  }

  #stopProbingWindow(): void {
    this.#windowProbes = 0;
    this.#windowProbeAt = Infinity;
  }
}
