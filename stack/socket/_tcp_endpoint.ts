import type { Clock } from "../../internal/clock.ts";
import { ignore, messageOf, NetworkError } from "../../internal/errors.ts";
import type { Address } from "../../internal/streams.ts";
import { TcpConnection, type TcpSegment, type TcpState } from "../../tcp/mod.ts";
import type { Path } from "../_context.ts";
import { Account } from "../_memory.ts";
import type { ConnectionInfo } from "../events.ts";
import type { PacketWriter } from "../link/_packet_writer.ts";
import type { FrameSource } from "../link/_send_queue.ts";
import { MAX_TCP_PAYLOAD } from "../link/_tcp_frames.ts";
import { type BufferHome, fitBuffers, reserveBuffer } from "./_tcp_buffers.ts";
import { type Driver, MAX_DRAIN_MS } from "./_tcp_driver.ts";
import { TcpStreams } from "./_tcp_streams.ts";
import { TcpTally } from "./_tcp_tally.ts";
import type { TcpSocket } from "./types.ts";

/** What an endpoint needs from its link's TCP layer. */
export interface EndpointHome extends BufferHome {
  readonly packets: PacketWriter;
  /** Stands still while the link is paused. */
  readonly clock: Clock;
  /** Has `update` called in a microtask. */
  schedule(endpoint: TcpEndpoint): void;
  /** Says that the endpoint's `phase` or `standing` may have changed. */
  reclassify(endpoint: TcpEndpoint): void;
}

/**
 * How a connection that is not live stands. `"dialling"`: its SYN waits for the upstream.
 * `"answered"`: its SYN-ACK waits for the peer. `"orphaned"`: all its bytes are delivered, and
 * only the peer's FIN or last ACK is missing. `"draining"`: it is over on the wire, with bytes still
 * undelivered.
 */
export type Standing = "dialling" | "answered" | "orphaned" | "draining";

/** What an idle connection is charged: its objects, with its socket's or its upstream's. */
export const CONNECTION_OVERHEAD = 16 * 1024;
/** How long an orphan waits for its peer's FIN, as in Linux. */
const MAX_ORPHAN_MS = 60_000;
/** A drain that has waited this long may be given up, to make room. */
const STALE_DRAIN_MS = 5 * 60_000;
/** A peer that has not acknowledged a FIN in this time is not about to. */
const MAX_FIN_ACK_MS = 1000;
const FIN_SENT_STATES: TcpState[] = ["fin-wait-1", "closing", "last-ack"];
const NO_OPENER = { resolve: ignore, reject: ignore };

/** Drives one `TcpConnection`: gives it its link, its timer, its memory and its streams. */
export class TcpEndpoint implements FrameSource {
  readonly path: Path;
  readonly connection: TcpConnection;
  readonly localAddress: Address;
  /** `"draining"`: over on the wire, with bytes still unread. */
  phase: "opening" | "open" | "draining" | "over" = "opening";
  /** Called once, when the connection is over on the wire. */
  onEnd: (error?: NetworkError) => void = ignore;
  /** Called once, when the stack holds nothing more for it. */
  onOver: () => void = ignore;
  readonly #home: EndpointHome;
  readonly #isIncoming: boolean;
  readonly #id: number;
  readonly #account: Account;
  #driver: Driver | undefined;
  /** Nothing is sent until `open` sets this, so a SYN can wait for its upstream. */
  #opener: { resolve(socket: TcpSocket): void; reject(error: unknown): void } | undefined;
  #isTouched = false;
  #isSender = false;
  #timerAt = Infinity;
  #cancelTimer = ignore;
  /** Present while it is an orphan, or draining. */
  #cancelLinger: (() => void) | undefined;
  #drainingSince = Infinity;
  /** When the connection last moved on, once its driver is done. */
  #lastProgress: { at: number; state: TcpState; bytesSent: number } | undefined;
  #isOrphaned = false;
  readonly #tally = new TcpTally();

  /** Opens passively if given the peer's `syn`. */
  constructor(home: EndpointHome, path: Path, syn?: TcpSegment) {
    const { context } = home;
    const now = home.clock.now();
    this.#home = home;
    this.#isIncoming = syn !== undefined;
    this.path = path;
    this.localAddress = context.describe(path.localAddress, path.localPort);
    this.#id = ++context.monitor.stats.connectionsOpened;
    this.#account = new Account(home.memory);
    this.connection = new TcpConnection({
      ...context.tcp,
      localPort: path.localPort,
      remotePort: syn ? undefined : path.remotePort,
      initialSequence: context.initialSequence(path, now),
      reserveMemory: (bytes) => reserveBuffer(this.#account, bytes, context),
    });
    if (syn) this.connection.receive(syn, now);
  }

  get info(): ConnectionInfo {
    const { state, error, stats: { bytesSent, bytesReceived } } = this.connection;
    const { localAddress, path } = this;
    const remoteAddress = this.#home.context.describe(path.remoteAddress, path.remotePort);
    const bytesUndelivered = this.#driver ? bytesReceived - this.#driver.bytesDelivered : 0;
    return {
      id: this.#id,
      protocol: "tcp",
      localAddress,
      remoteAddress,
      state,
      bytesSent,
      bytesReceived,
      ...bytesUndelivered > 0 && { bytesUndelivered },
      error,
    };
  }

  get standing(): Standing | undefined {
    const { state } = this.connection;
    if (this.phase === "draining") return "draining";
    if (this.phase === "open" && this.#isOrphaned) return "orphaned";
    if (state !== "syn-received" || !this.#isIncoming) return undefined;
    return this.#opener ? "answered" : "dialling";
  }

  /** Whether it has been draining for so long that its bytes may be given up. */
  get isStale(): boolean {
    return this.#home.context.clock.now() >= this.#drainingSince + STALE_DRAIN_MS;
  }

  /** Sends our SYN or SYN-ACK, and resolves once the connection is established. */
  open(): Promise<TcpSocket> {
    return new Promise((resolve, reject) => {
      if (this.connection.error) throw this.connection.error;
      this.#opener = { resolve, reject };
      this.#home.reclassify(this);
      this.touch();
    });
  }

  /** Like `open`, but with no socket: `driver` moves the bytes. */
  drive(driver: Driver): void {
    this.#driver = driver;
    this.#opener = NO_OPENER;
    this.#home.reclassify(this);
    this.touch();
  }

  receive(segment: TcpSegment): void {
    this.connection.receive(segment, this.#home.clock.now());
    // It is live from the ACK on, so a SYN in the same burst must not evict it.
    if (this.phase === "opening") this.#home.reclassify(this);
    this.touch();
  }

  /** Resets the connection, and drops what is unread. */
  abort(reason: unknown): void {
    const error = reason instanceof NetworkError
      ? reason
      : new NetworkError("closed", messageOf(reason ?? "Connection aborted"), { cause: reason });
    this.connection.abort(error);
    this.#driver?.fail(reason ?? error);
    this.#settle();
  }

  /** Stops draining. A splice is reset; what a socket has not read is left to its owner. */
  abandon(error: NetworkError): void {
    this.#driver?.abandon(error);
    this.#release();
    this.#home.reclassify(this);
  }

  /** Batches all the work that a burst of segments or calls causes into one `update`. */
  touch(): void {
    if (this.#isTouched) return;
    this.#isTouched = true;
    this.#home.schedule(this);
  }

  update(): void {
    this.#isTouched = false;
    const { connection } = this;
    const { packets } = this.#home;
    if (this.phase === "opening" && this.#hasOpened) this.#establish();
    fitBuffers(connection, this.#home);
    this.#driver?.progress();
    // Buffers ask before they grow, so all that can be refused here is their smallest size.
    const buffers = connection.memoryUsed + (this.#driver?.memoryUsed ?? 0);
    this.#account.resize(CONNECTION_OVERHEAD + buffers);
    this.#settle();
    if (this.#opener && connection.state !== "closed") packets.queue.wake(this);
  }

  takeTurn(now: number): boolean {
    const { connection } = this;
    const { packets } = this.#home;
    const segment = connection.poll(now, packets.queue.link.offload ? MAX_TCP_PAYLOAD : 0);
    if (connection.state === "closed") this.touch();
    this.#noteSender(connection.isInFlight);
    if (segment) packets.transmitTcp(this.path, segment, connection.mss);
    else this.#arm(now);
    return segment !== undefined;
  }

  /** Bytes that came in one burst with a reset are as good as any. */
  get #hasOpened(): boolean {
    const { state, error, stats } = this.connection;
    return error ? stats.bytesReceived > 0 : !state.startsWith("syn");
  }

  #noteSender(isSender: boolean): void {
    if (isSender !== this.#isSender) this.#home.senders += isSender ? 1 : -1;
    this.#isSender = isSender;
  }

  #establish(): void {
    this.phase = "open";
    if (this.#driver) return;
    const streams = this.#driver = new TcpStreams(this.connection, this);
    const { localAddress, remoteAddress } = this.info;
    const close = () => streams.close();
    this.#opener!.resolve({
      readable: streams.readable,
      writable: streams.writable,
      localAddress,
      remoteAddress,
      flush: () => streams.flush(),
      abort: (reason) => this.abort(reason),
      close,
      [Symbol.dispose]: close,
    });
  }

  /** Lets go of whatever the connection's state no longer needs. */
  #settle(): void {
    const { connection } = this;
    const { packets } = this.#home;
    if (this.phase === "open" && this.#driver?.isDone) this.#watchEnding(this.#driver);
    const { state, error } = connection;
    if (state !== "closed" && state !== "time-wait") return;
    if (this.phase === "opening" || this.phase === "open") this.#startDraining(error);
    if (this.#driver?.isDone ?? true) this.#release();
    if (state === "closed") {
      // Most drains end within TIME-WAIT, and so never cost a timer.
      if (this.phase === "draining") this.#cancelLinger ??= this.#limitDrain();
      this.#noteSender(false);
      this.#cancelTimer();
      packets.queue.forget(this);
      packets.sendTcp(this.path, connection.poll(0));
    }
    this.#home.reclassify(this);
  }

  /** Bounds the wait for a peer that has nothing more to say. Retransmissions and probes call it. */
  #watchEnding(driver: Driver): void {
    const { state, bufferedAmount, stats: { bytesSent } } = this.connection;
    const now = this.#home.clock.now();
    const last = this.#lastProgress;
    const hasMoved = last?.bytesSent !== bytesSent || last.state !== state;
    if (hasMoved) this.#lastProgress = { at: now, state, bytesSent };
    const stalledMs = hasMoved ? 0 : now - last.at;
    const lacksFinAck = FIN_SENT_STATES.includes(state) && bufferedAmount === 0;
    if (driver.isClosed && stalledMs >= MAX_DRAIN_MS) return this.abort(neverTakenError());
    if (state === "fin-wait-2") this.#cancelLinger ??= this.#awaitFin();
    this.#isOrphaned = state === "fin-wait-2" || (lacksFinAck && stalledMs >= MAX_FIN_ACK_MS);
    this.#home.reclassify(this);
  }

  /** An orphan ends in silence: a RST could cost the peer what it has not yet read. */
  #awaitFin(): () => void {
    return this.#home.clock.schedule(MAX_ORPHAN_MS, () => {
      this.connection.abort(new NetworkError("timeout", "The peer never closed its end"));
      this.connection.poll(0);
      this.touch();
    });
  }

  #startDraining(error?: NetworkError): void {
    const { clock, monitor } = this.#home.context;
    this.phase = "draining";
    this.#lastProgress = undefined;
    this.#drainingSince = clock.now();
    this.#cancelLinger?.();
    this.#cancelLinger = undefined;
    this.#opener?.reject(error);
    this.#tally.report(this.connection.stats, monitor);
    this.onEnd(error);
    this.onEnd = ignore;
    if (monitor.isWatched("close")) monitor.emit("close", this.info);
  }

  #limitDrain(): () => void {
    const { clock } = this.#home.context;
    return clock.schedule(Math.max(0, this.#drainingSince + MAX_DRAIN_MS - clock.now()), () => {
      this.abandon(neverTakenError());
    });
  }

  #release(): void {
    if (this.phase !== "draining") return;
    this.phase = "over";
    this.#cancelLinger?.();
    this.#account.close();
    if (this.#driver?.isDone) this.#driver = undefined;
    this.#opener &&= NO_OPENER;
    this.onOver();
    this.onOver = ignore;
  }

  /** A timer that would fire too early is left to do so, as deadlines mostly move later. */
  #arm(now: number): void {
    const { context, clock } = this.#home;
    this.#tally.report(this.connection.stats, context.monitor);
    const { deadline } = this.connection;
    if (deadline >= this.#timerAt) return;
    this.#cancelTimer();
    this.#timerAt = deadline;
    this.#cancelTimer = clock.schedule(Math.max(0, deadline - now), () => {
      this.#timerAt = Infinity;
      this.touch();
    });
  }
}

function neverTakenError(): NetworkError {
  return new NetworkError("timeout", "The last bytes were never taken");
}
