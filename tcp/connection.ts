import { EMPTY } from "../internal/bytes.ts";
import { checkBytes, checkRange, checkSerial, checkType, checkUint } from "../internal/checks.ts";
import { NetworkError } from "../internal/errors.ts";
import { Handshake } from "./_handshake.ts";
import { Receiver } from "./_receiver.ts";
import { Sender, type Transmission } from "./_sender.ts";
import { sequenceLength, unwrap } from "./_sequence.ts";
import { resolveSettings } from "./_settings.ts";
import { encodeTcpOptions } from "./options.ts";
import { createReset } from "./reset.ts";
import { TcpFlag, type TcpSegment } from "./segment.ts";
import type { TcpConnectionOptions, TcpSettings, TcpState, TcpStats } from "./types.ts";

const { Ack, Fin, Rst, Syn } = TcpFlag;
/** Below this, a narrow window does not narrow the send buffer further. */
const MIN_SEND_BUFFER_SIZE = 64 * 1024;
/** RFC 5961 §7: bounds the ACKs that stray segments draw, so that two ends cannot start a war. */
const MAX_CHALLENGES_PER_SECOND = 10;
/** RFC 6298 §5.7. */
const RTO_AFTER_LOST_SYN_MS = 3000;

/**
 * One TCP connection (RFC 9293), with no I/O and no clock. Hand it segments with `receive`. After
 * any call, and at `deadline`, send what `poll` returns until it returns nothing. Timers run only
 * inside `poll`, so a caller whose link is full simply stops polling.
 */
export class TcpConnection {
  /** Running totals. */
  readonly stats: TcpStats = {
    bytesSent: 0,
    bytesReceived: 0,
    retransmissions: 0,
    timeouts: 0,
    outOfOrderDrops: 0,
  };
  readonly #settings: TcpSettings;
  readonly #localPort: number;
  readonly #sender: Sender;
  readonly #receiver: Receiver;
  #remotePort: number;
  #state: TcpState;
  #error: NetworkError | undefined;
  /** Present until our SYN is acknowledged. */
  #handshake: Handshake | undefined;
  #reset: TcpSegment | undefined;
  #sendLimit = Infinity;
  /** When a keep-alive probe is due, or TIME-WAIT ends. */
  #idleAt = Infinity;
  #keepAlives = 0;
  /** Whether the next ACK answers a segment that was turned away. */
  #answersStray = false;
  /** Whether a SYN has asked for this connection's place, in TIME-WAIT. */
  #isPlaceWanted = false;
  #challenges = 0;
  #challengesRenewAt = -Infinity;

  /** Opens a connection: actively if `remotePort` is given, otherwise passively. */
  constructor(options: TcpConnectionOptions) {
    const iss = options.initialSequence ?? crypto.getRandomValues(new Uint32Array(1))[0];
    const { reserveMemory = () => true } = options;
    checkSerial(iss, "initialSequence");
    checkType(reserveMemory, "reserveMemory", "function");
    this.#settings = resolveSettings(options);
    this.#localPort = checkUint(options.localPort, "localPort", 16);
    this.#remotePort = checkUint(options.remotePort ?? 0, "remotePort", 16);
    this.#state = options.remotePort === undefined ? "listen" : "syn-sent";
    this.#handshake = new Handshake(this.#settings);
    this.#sender = new Sender(iss + 1, this.stats, reserveMemory);
    this.#receiver = new Receiver(this.#settings, this.stats, reserveMemory);
  }

  /** Where the connection stands. */
  get state(): TcpState {
    return this.#state;
  }

  /** Why the connection closed, unless it closed cleanly. */
  get error(): NetworkError | undefined {
    return this.#error;
  }

  /** The largest payload that the peer accepts. */
  get mss(): number {
    return this.#sender.peer.mss;
  }

  /** Whether the peer's FIN has arrived and everything before it has been read. */
  get readEnded(): boolean {
    return this.#receiver.finished && this.#receiver.buffer.length === 0;
  }

  /** Whether the peer has acknowledged everything, and our FIN. */
  get writeEnded(): boolean {
    return this.#sender.finAcknowledged;
  }

  /** How many written bytes the peer has yet to acknowledge. */
  get bufferedAmount(): number {
    return this.#sender.buffer.length;
  }

  /** Whether anything has been sent and is not yet acknowledged. */
  get isInFlight(): boolean {
    return this.#sender.nxt > this.#sender.una;
  }

  /** The bytes of memory that the buffers hold. An idle connection holds none. */
  get memoryUsed(): number {
    const { buffer, outOfOrder } = this.#receiver;
    return this.#sender.buffer.capacity + buffer.capacity + outOfOrder.capacity;
  }

  /** When `poll` must next be called if nothing else happens; `Infinity` for never. */
  get deadline(): number {
    if (this.#state === "closed" || this.#state === "listen") return Infinity;
    return this.#handshake?.deadline ??
      Math.min(this.#sender.deadline, this.#receiver.ackAt, this.#idleAt);
  }

  /** Narrows the buffers below their settings; `Infinity` lifts that. Offered windows stand. */
  limitBuffers(receiveSize: number, sendSize: number = receiveSize): void {
    checkRange("receiveSize", receiveSize, 0, Infinity);
    this.#sendLimit = checkRange("sendSize", sendSize, 0, Infinity);
    this.#receiver.bufferSize = Math.min(receiveSize, this.#settings.maxReceiveBufferSize);
  }

  /** Copies in as much of `data` as there is room for, and returns how much that was. */
  write(data: Uint8Array): number {
    checkBytes(data, "data");
    if (this.#error) throw this.#error;
    if (this.#sender.ended) throw new TypeError("Cannot write: the connection was ended");
    const { buffer, reach } = this.#sender;
    // One window in flight and one behind it keep the link busy. More would only sit here.
    const wanted = Math.max(2 * Math.floor(reach), MIN_SEND_BUFFER_SIZE);
    const size = Math.min(wanted, this.#settings.maxSendBufferSize, this.#sendLimit);
    const room = size - buffer.length;
    if (room <= 0) return 0;
    return buffer.append(room < data.length ? data.subarray(0, room) : data);
  }

  /** Takes all the bytes that have arrived, if any. What came before a reset can still be read. */
  read(): Uint8Array<ArrayBuffer> | undefined {
    return this.#receiver.buffer.length > 0 ? this.#receiver.read() : undefined;
  }

  /** Sends a FIN after the last written byte. Reading goes on (RFC 9293 §3.10.4). */
  end(): void {
    if (this.#sender.ended) return;
    this.#sender.end();
    if (this.#state === "listen") this.#close();
    else if (this.#state === "established") this.#state = "fin-wait-1";
    else if (this.#state === "close-wait") this.#state = "last-ack";
  }

  /** Drops unsent data and resets the connection (RFC 9293 §3.10.5). */
  abort(error?: NetworkError): void {
    if (this.#state === "closed") return;
    if (this.#state === "time-wait") return this.#close();
    if (this.#state !== "listen" && this.#state !== "syn-sent") {
      const segment = this.#segment({ seq: this.#sender.ackSeq, flags: Rst, payload: EMPTY });
      this.#reset = { ...segment, window: 0 };
    }
    this.#close(error ?? new NetworkError("closed", "Connection aborted"));
  }

  /** Whether `segment` is a new SYN that may take over from TIME-WAIT (RFC 9293 §3.6.1). */
  isSupersededBy(segment: TcpSegment): boolean {
    const { nxt } = this.#receiver;
    return this.#state === "time-wait" && (segment.flags & (Syn | Ack | Rst)) === Syn &&
      unwrap(segment.seq, nxt) >= nxt;
  }

  /** Processes a segment, whose payload it copies (RFC 9293 §3.10.7). */
  receive(segment: TcpSegment, now: number): void {
    checkType(now, "now", "number");
    if (this.#state === "closed") this.#reset ??= createReset(segment);
    else if (this.#state === "listen") this.#receiveInListen(segment);
    else if (this.#state === "syn-sent") this.#receiveInSynSent(segment, now);
    else this.#receiveSynchronized(segment, now);
  }

  /**
   * The next segment to send. Its payload is a view, valid until the next call of any method.
   *
   * @param maxPayload Allows more than the MSS in one segment, for a link that cuts it up.
   */
  poll(now: number, maxPayload = 0): TcpSegment | undefined {
    checkType(now, "now", "number");
    checkType(maxPayload, "maxPayload", "number");
    if (!this.#reset && this.#state !== "closed" && this.#state !== "listen") {
      const handshake = this.#handshake;
      const segment = handshake ? this.#pollSyn(handshake, now) : this.#pollOpen(now, maxPayload);
      const retries = Math.max(this.#sender.retries, this.#keepAlives);
      if (!handshake?.exhausted && retries <= this.#settings.maxRetries) return segment;
      this.abort(new NetworkError("timeout", "Connection timed out")); // RFC 9293 §3.8.3
    }
    const reset = this.#reset;
    this.#reset = undefined;
    return reset;
  }

  /** RFC 9293 §3.10.7.2. */
  #receiveInListen(segment: TcpSegment): void {
    if (segment.flags & (Rst | Ack)) this.#reset = createReset(segment);
    else if (segment.flags & Syn) this.#receiveSyn(segment);
  }

  /** RFC 9293 §3.10.7.3. */
  #receiveInSynSent(segment: TcpSegment, now: number): void {
    const { flags } = segment;
    if (flags & Ack && !this.#acknowledgesSyn(segment)) this.#reset = createReset(segment);
    else if (flags & Rst) {
      if (flags & Ack) this.#closeByReset();
    } else if (flags & Syn) {
      this.#receiveSyn(segment);
      if (!(flags & Ack)) return;
      this.#receiver.ackNow();
      this.#receiveSynchronized(segment, now);
    }
  }

  /** Data on a SYN is left unacknowledged, so the peer sends it again. */
  #receiveSyn(segment: TcpSegment): void {
    const handshake = this.#handshake!;
    this.#remotePort = segment.sourcePort;
    this.#sender.peer = handshake.receiveSyn(segment);
    this.#receiver.windowScale = handshake.windowScale;
    this.#receiver.start(segment.seq + 1);
    this.#state = "syn-received";
    handshake.repeat();
  }

  /** RFC 9293 §3.10.7.4. */
  #receiveSynchronized(segment: TcpSegment, now: number): void {
    const sender = this.#sender;
    const receiver = this.#receiver;
    const { flags } = segment;
    let seq = unwrap(segment.seq, receiver.nxt);
    if (flags & Rst) return this.#receiveReset(seq, now);
    if (flags & Syn) {
      // Only the SYN-ACK that we are waiting for is no stray (RFC 5961 §4.2).
      seq++;
      this.#isPlaceWanted = this.#state === "time-wait" && !(flags & Ack);
      const isAwaited = this.#handshake && flags & Ack && seq === receiver.nxt;
      if (!isAwaited) return this.#challenge(now);
    } else if (!receiver.isAcceptable(seq, sequenceLength(segment))) {
      return sequenceLength(segment) > 0 ? this.#answerStray() : this.#challenge(now);
    }
    if (!(flags & Ack)) return;
    if (this.#handshake) {
      if (!this.#acknowledgesSyn(segment)) return void (this.#reset = createReset(segment));
      this.#establish(this.#handshake, now);
    }
    const ack = unwrap(segment.ack, sender.una);
    // RFC 5961 §5.2: data comes only with a plausible ACK.
    if (ack > sender.nxt || ack < sender.una - sender.maxWindow) return this.#challenge(now);
    sender.receive(segment, seq, now);
    receiver.receive(seq, segment.payload, (flags & Fin) !== 0, now);
    if (this.#state === "time-wait" && !(flags & Fin)) return; // only a FIN restarts that timer
    this.#followFins();
    const { keepAliveMs, timeWaitMs } = this.#settings;
    this.#idleAt = now + (this.#state === "time-wait" ? timeWaitMs : keepAliveMs);
    this.#keepAlives = 0;
  }

  /** RFC 5961 §3.2: only an exact sequence number resets; a near one is challenged. */
  #receiveReset(seq: number, now: number): void {
    const isExact = seq === this.#receiver.nxt;
    if (this.#state === "time-wait") {
      // RFC 1337 §3, fix 1, except for a peer that resets our answer to its SYN: it has started anew.
      if (isExact && this.#isPlaceWanted) this.#close();
    } else if (isExact) this.#closeByReset();
    else if (this.#receiver.isAcceptable(seq, 0)) this.#challenge(now);
  }

  #closeByReset(): void {
    const code = this.#handshake ? "refused" : "reset";
    this.#close(new NetworkError(code, `Connection ${code}`));
  }

  #acknowledgesSyn(segment: TcpSegment): boolean {
    return segment.ack === this.#sender.una >>> 0 && this.#handshake!.attempts > 0;
  }

  #establish(handshake: Handshake, now: number): void {
    const rtt = handshake.measure(now);
    const wasLost = handshake.attempts > 1;
    if (rtt !== undefined) this.#sender.roundTrip.sample(rtt);
    if (wasLost) this.#sender.roundTrip.rto = RTO_AFTER_LOST_SYN_MS;
    this.#sender.start(wasLost);
    this.#handshake = undefined;
    this.#state = this.#sender.ended ? "fin-wait-1" : "established";
  }

  /** The closing half of RFC 9293's figure 5. */
  #followFins(): void {
    if (this.#sender.finAcknowledged) {
      if (this.#state === "fin-wait-1") this.#state = "fin-wait-2";
      else if (this.#state === "closing") this.#state = "time-wait";
      else if (this.#state === "last-ack") this.#close();
    }
    if (this.#receiver.finished) {
      if (this.#state === "established") this.#state = "close-wait";
      else if (this.#state === "fin-wait-1") this.#state = "closing";
      else if (this.#state === "fin-wait-2") this.#state = "time-wait";
    }
  }

  #challenge(now: number): void {
    if (now >= this.#challengesRenewAt) {
      this.#challengesRenewAt = now + 1000;
      this.#challenges = 0;
    }
    if (this.#challenges++ < MAX_CHALLENGES_PER_SECOND) this.#answerStray();
  }

  #answerStray(): void {
    if (this.#handshake) return this.#handshake.repeat();
    this.#answersStray = true;
    this.#receiver.ackNow();
  }

  #close(error?: NetworkError): void {
    this.#state = "closed";
    this.#error = error;
    this.#sender.buffer.discard(Infinity);
    this.#receiver.outOfOrder.clear();
  }

  #pollSyn(handshake: Handshake, now: number): TcpSegment | undefined {
    const options = handshake.poll(now);
    if (!options) return;
    const syn = this.#segment({ seq: this.#sender.una - 1, flags: Syn, payload: EMPTY }, options);
    return this.#state === "syn-sent" ? { ...syn, ack: 0, flags: Syn } : syn;
  }

  #pollOpen(now: number, maxPayload: number): TcpSegment | undefined {
    const sender = this.#sender;
    const { ackAt, outOfOrder } = this.#receiver;
    const isAckDue = now >= ackAt;
    const hasGap = outOfOrder.length > 0;
    // News of a gap travels alone: data would leave no room for SACK blocks, and be no duplicate.
    const data = isAckDue && hasGap ? undefined : sender.poll(now, maxPayload);
    if (data) return this.#segment(data);
    if (isAckDue) {
      const options = sender.peer.sack && hasGap
        ? encodeTcpOptions({ sack: outOfOrder.sackBlocks() })
        : EMPTY;
      // RFC 9293 §3.10.7.4: a stray gets SND.NXT. Two ends that each saw the other's window shrink
      // would otherwise turn away each other's ACKs, as too old, for ever.
      const seq = this.#answersStray ? sender.nxt : sender.ackSeq;
      this.#answersStray = false;
      return this.#segment({ seq, flags: 0, payload: EMPTY }, options);
    }
    if (now < this.#idleAt) return;
    if (this.#state === "time-wait") return void this.#close();
    this.#idleAt = now + this.#settings.keepAliveMs / 4;
    // RFC 9293 §3.8.4: only when nothing else is outstanding, and with an old sequence number.
    if (sender.deadline < Infinity) return;
    this.#keepAlives++;
    return this.#segment({ seq: sender.nxt - 1, flags: 0, payload: EMPTY });
  }

  #segment({ seq, flags, payload }: Transmission, options: Uint8Array = EMPTY): TcpSegment {
    return {
      sourcePort: this.#localPort,
      destinationPort: this.#remotePort,
      seq: seq >>> 0,
      ack: this.#receiver.nxt >>> 0,
      flags: flags | Ack,
      window: this.#receiver.acknowledge((flags & Syn) !== 0),
      checksum: 0,
      urgentPointer: 0,
      options,
      payload,
    };
  }
}
