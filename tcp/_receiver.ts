import { ByteBuffer, type Reserve } from "./_byte_buffer.ts";
import { OutOfOrderQueue, PIECE_OVERHEAD } from "./_out_of_order.ts";
import type { TcpSettings, TcpStats } from "./types.ts";

/** Far below RFC 9293 §3.8.6.3's half second, as a peer that uses Nagle's algorithm waits it out. */
const ACK_DELAY_MS = 10;
/** Enough duplicates for a fast retransmit, however many segments one batch held. */
const MAX_ACKS_OWED = 8;

/** The receiving half of a connection. */
export class Receiver {
  /** RCV.NXT. */
  nxt = 0;
  /** RCV.NXT + RCV.WND: the furthest point ever offered, which moves back only for lack of memory. */
  edge = 0;
  windowScale = 0;
  /** How much may wait unread. */
  bufferSize: number;
  /** When the next ACK is due. */
  ackAt = Infinity;
  readonly buffer: ByteBuffer;
  readonly outOfOrder = new OutOfOrderQueue();
  readonly #settings: TcpSettings;
  readonly #stats: TcpStats;
  readonly #reserve: Reserve;
  #finSeq = Infinity;
  /** Whether the buffer was refused more memory. The window then stays shut until a read. */
  #isFull = false;
  /** ACKs to send at once. Each segment after a gap earns its own (RFC 5681 §4.2). */
  #acksOwed = 0;
  #unacknowledgedSegments = 0;

  constructor(settings: TcpSettings, stats: TcpStats, reserve: Reserve) {
    this.buffer = new ByteBuffer(reserve);
    this.#reserve = reserve;
    this.bufferSize = settings.maxReceiveBufferSize;
    this.#settings = settings;
    this.#stats = stats;
  }

  /** Starts counting from the byte after the peer's SYN, keeping any window that ours offered. */
  start(nxt: number): void {
    this.edge += nxt - this.nxt;
    this.nxt = nxt;
  }

  /** Whether the FIN, and everything before it, has arrived. */
  get finished(): boolean {
    return this.nxt > this.#finSeq;
  }

  /** RFC 9293 §3.10.7.4, first. It lets ACKs through a shut window, as that section asks. */
  isAcceptable(seq: number, length: number): boolean {
    return seq + length >= this.nxt && seq <= this.edge;
  }

  /** Takes an acceptable segment's data and FIN (RFC 9293 §3.10.7.4, seventh and eighth). */
  receive(seq: number, payload: Uint8Array, fin: boolean, now: number): void {
    if (payload.length === 0 && !fin) return;
    // Nothing in it is new, so neither is any FIN (RFC 9293 §3.10.7.4, first and seventh).
    if (this.finished || seq + payload.length < this.nxt) return this.ackNow();
    const start = Math.max(seq, this.nxt);
    const end = Math.min(seq + payload.length, this.edge, this.#finSeq);
    const whole = end - start === payload.length;
    const hadGap = this.outOfOrder.length > 0;
    if (fin && end === seq + payload.length) this.#finSeq = end;
    if (start > this.nxt) return this.#hold(start, payload.subarray(0, Math.max(0, end - start)));
    if (end > start) this.#accept(whole ? payload : payload.subarray(start - seq, end - seq));
    for (let data; (data = this.outOfOrder.shift(this.nxt));) {
      this.#accept(data.subarray(0, this.#finSeq - this.nxt));
    }
    if (this.nxt === this.#finSeq) {
      this.nxt++;
      this.edge = Math.max(this.edge, this.nxt);
      this.outOfOrder.clear();
    }
    // RFC 5681 §4.2: only a lone, ordinary segment may wait for its ACK.
    this.#unacknowledgedSegments += Math.ceil(payload.length / this.#settings.mss);
    const isOrdinary = whole && !hadGap && !fin;
    if (!isOrdinary || this.#unacknowledgedSegments > 1) this.ackNow();
    else this.ackAt = Math.min(this.ackAt, now + ACK_DELAY_MS);
  }

  /** Hands over all that has arrived, and announces the window if that reopens it. */
  read(): Uint8Array<ArrayBuffer> {
    const data = this.buffer.take();
    this.#isFull = false;
    const offered = this.edge - this.nxt;
    if (!this.finished && this.#nextEdge() - this.nxt > 2 * offered) this.ackNow();
    return data;
  }

  ackNow(): void {
    this.#acksOwed ||= 1;
    this.ackAt = -Infinity;
  }

  /** Notes that an ACK is going out, and returns its window field. */
  acknowledge(isSyn: boolean): number {
    this.#unacknowledgedSegments = 0;
    this.#acksOwed = Math.max(0, this.#acksOwed - 1);
    if (this.#acksOwed === 0) this.ackAt = Infinity;
    // RFC 7323 §2.2: the window in a SYN is never scaled.
    const scale = isSyn ? 0 : this.windowScale;
    this.edge = Math.max(this.edge, this.#nextEdge(scale));
    return Math.min((this.edge - this.nxt) >> scale, 0xffff);
  }

  #nextEdge(scale = this.windowScale): number {
    if (this.#isFull) return this.edge;
    const widest = Math.min(this.bufferSize, 0xffff << scale);
    const free = Math.min(this.bufferSize - this.buffer.length, widest);
    const expressible = free >> scale << scale;
    const edge = this.nxt + expressible;
    // RFC 9293 §3.8.6.2.2: the window opens only in steps worth a segment.
    return edge - this.edge >= Math.min(widest / 2, this.#settings.mss) ? edge : this.edge;
  }

  #accept(data: Uint8Array): void {
    const length = this.buffer.append(data);
    this.nxt += length;
    this.#acksOwed &&= 1; // duplicates for a gap that has closed would cause a false retransmit
    this.#stats.bytesReceived += length;
    if (length < data.length) this.#shutWindow();
  }

  /** Takes back the window, as Linux does: a peer then waits, rather than time out. */
  #shutWindow(): void {
    this.#isFull = true;
    this.edge = this.nxt;
    this.outOfOrder.clear();
    this.ackNow();
  }

  #hold(start: number, data: Uint8Array): void {
    if (this.outOfOrder.length >= this.#settings.maxOutOfOrderSegments) {
      this.#stats.outOfOrderDrops++;
    } else if (this.#reserve(data.length + PIECE_OVERHEAD)) this.outOfOrder.insert(start, data);
    // An ACK that is still owed for earlier data would not count as a duplicate.
    if (this.#unacknowledgedSegments > 0) this.ackNow();
    this.#acksOwed = Math.min(this.#acksOwed + 1, MAX_ACKS_OWED);
    this.ackNow();
  }
}
