import { ignore, messageOf, NetworkError } from "../../internal/errors.ts";
import type { Address } from "../../internal/streams.ts";
import { TcpConnection, type TcpSegment, type TcpStats } from "../../tcp/mod.ts";
import type { Context, Path } from "../_context.ts";
import { Account, type MemoryShare } from "../_memory.ts";
import type { ConnectionInfo } from "../events.ts";
import { MAX_TCP_PAYLOAD, type PacketWriter } from "../link/_packet_writer.ts";
import type { FrameSource } from "../link/_send_queue.ts";
import { TcpStreams } from "./_tcp_streams.ts";
import type { TcpSocket } from "./types.ts";

/** What an endpoint needs from its link's TCP layer. */
export interface EndpointHome {
  readonly context: Context;
  readonly packets: PacketWriter;
  readonly memory: MemoryShare;
  /** How many endpoints have segments in flight. */
  senders: number;
  /** Has `update` called in a microtask. */
  schedule(endpoint: TcpEndpoint): void;
  /** Says that the endpoint's `phase` has changed. */
  reclassify(endpoint: TcpEndpoint): void;
}

/** What moves a connection's bytes: a socket's streams, or something in their place. */
export interface Driver {
  /** Whether it has no more use for what the connection holds. */
  readonly isDone: boolean;
  /** Moves whatever bytes, ends and errors can move now. */
  progress(): void;
  /** Gives up, dropping what is unread. */
  fail(error: unknown): void;
}

/** What an idle connection is charged: its objects, with its socket's or its upstream's. */
export const CONNECTION_OVERHEAD = 16 * 1024;
/** The size of each buffer while memory is tight. */
const TIGHT_BUFFER_SIZE = 16 * 1024;
/**
 * What a link's busy connections have in flight between them, and the least for each. A full window
 * apiece would only queue in a slow guest, until it overflows: Linux holds 1,000 frames.
 */
const SHARED_FLIGHT_SIZE = 512 * 1024;
const MIN_FLIGHT_SIZE = 32 * 1024;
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
  readonly #home: EndpointHome;
  readonly #id: number;
  readonly #account: Account;
  #driver: Driver | undefined;
  /** Nothing is sent until `open` sets this, so a SYN can wait for its upstream. */
  #opener: { resolve(socket: TcpSocket): void; reject(error: unknown): void } | undefined;
  #isTouched = false;
  #isSender = false;
  #timerAt = Infinity;
  #cancelTimer = ignore;
  readonly #counted = { retransmissions: 0, timeouts: 0, outOfOrderDrops: 0 };

  /** Opens passively if given the peer's `syn`. */
  constructor(home: EndpointHome, path: Path, syn?: TcpSegment) {
    const { context } = home;
    const now = context.clock.now();
    this.#home = home;
    this.path = path;
    this.localAddress = context.describe(path.localAddress, path.localPort);
    this.#id = ++context.monitor.stats.connectionsOpened;
    this.#account = new Account(home.memory);
    this.connection = new TcpConnection({
      ...context.tcp,
      localPort: path.localPort,
      remotePort: syn ? undefined : path.remotePort,
      initialSequence: context.initialSequence(path, now),
    });
    if (syn) this.connection.receive(syn, now);
  }

  get info(): ConnectionInfo {
    const { state, error, stats: { bytesSent, bytesReceived } } = this.connection;
    const { localAddress } = this;
    const remoteAddress = this.#home.context.describe(
      this.path.remoteAddress,
      this.path.remotePort,
    );
    const id = this.#id;
    return {
      id,
      protocol: "tcp",
      localAddress,
      remoteAddress,
      state,
      bytesSent,
      bytesReceived,
      error,
    };
  }

  /** Sends our SYN or SYN-ACK, and resolves once the connection is established. */
  open(): Promise<TcpSocket> {
    return new Promise((resolve, reject) => {
      if (this.connection.error) throw this.connection.error;
      this.#opener = { resolve, reject };
      this.touch();
    });
  }

  /** Like `open`, but with no socket: `driver` moves the bytes. */
  drive(driver: Driver): void {
    this.#driver = driver;
    this.#opener = NO_OPENER;
    this.touch();
  }

  receive(segment: TcpSegment, now: number): void {
    this.connection.receive(segment, now);
    this.touch();
  }

  abort(reason: unknown): void {
    const error = reason instanceof NetworkError
      ? reason
      : new NetworkError("closed", messageOf(reason ?? "Connection aborted"), { cause: reason });
    this.connection.abort(error);
    this.#driver?.fail(reason ?? error);
    this.#settle();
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
    const { memory, packets } = this.#home;
    const isHandshakeOver = !connection.state.startsWith("syn") && !connection.error;
    if (this.phase === "opening" && isHandshakeOver) this.#establish();
    if (memory.isTight) connection.limitBuffers(TIGHT_BUFFER_SIZE);
    else connection.limitBuffers(Infinity, this.#flightShare());
    this.#driver?.progress();
    const cost = CONNECTION_OVERHEAD + connection.memoryUsed;
    if (this.phase !== "over" && !this.#account.resize(cost)) {
      return this.abort(new NetworkError("limit", "The memory budget is used up"));
    }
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

  #flightShare(): number {
    const { context, senders } = this.#home;
    const shared = Math.max(SHARED_FLIGHT_SIZE, context.tcp.maxSendBufferSize ?? 0);
    return Math.max(MIN_FLIGHT_SIZE, Math.floor(shared / senders));
  }

  #noteSender(isSender: boolean): void {
    if (isSender !== this.#isSender) this.#home.senders += isSender ? 1 : -1;
    this.#isSender = isSender;
  }

  #establish(): void {
    if (this.#driver) return this.#enter("open");
    const streams = this.#driver = new TcpStreams(this.connection, this);
    const { localAddress, remoteAddress } = this.info;
    const close = () => streams.close();
    this.#enter("open");
    this.#opener!.resolve({
      readable: streams.readable,
      writable: streams.writable,
      localAddress,
      remoteAddress,
      abort: (reason) => this.abort(reason),
      close,
      [Symbol.dispose]: close,
    });
  }

  /** Lets go of whatever the connection's state no longer needs. */
  #settle(): void {
    const { connection } = this;
    const { context, packets } = this.#home;
    const { state, error } = connection;
    if (state !== "closed" && state !== "time-wait") return;
    if (this.phase === "opening" || this.phase === "open") {
      this.#enter("draining");
      this.#opener?.reject(error);
      this.#count();
      this.onEnd(error);
      this.onEnd = ignore;
      if (context.monitor.isWatched("close")) context.monitor.emit("close", this.info);
    }
    if (this.phase === "draining" && (this.#driver?.isDone ?? true)) {
      this.#account.close();
      this.#driver = undefined;
      this.#opener &&= NO_OPENER;
      this.phase = "over";
    }
    if (state === "closed") {
      this.#noteSender(false);
      this.#cancelTimer();
      packets.queue.forget(this);
      packets.sendTcp(this.path, connection.poll(0));
    }
    this.#home.reclassify(this);
  }

  #enter(phase: TcpEndpoint["phase"]): void {
    this.phase = phase;
    this.#home.reclassify(this);
  }

  /** A timer that would fire too early is left to do so, as deadlines mostly move later. */
  #arm(now: number): void {
    this.#count();
    const { deadline } = this.connection;
    if (deadline >= this.#timerAt) return;
    this.#cancelTimer();
    this.#timerAt = deadline;
    this.#cancelTimer = this.#home.context.clock.schedule(Math.max(0, deadline - now), () => {
      this.#timerAt = Infinity;
      this.touch();
    });
  }

  /** Adds what is new in the connection's counters to the stack's. */
  #count(): void {
    const { monitor } = this.#home.context;
    const stats: TcpStats = this.connection.stats;
    const counted = this.#counted;
    monitor.stats.retransmissions += stats.retransmissions - counted.retransmissions;
    monitor.stats.timeouts += stats.timeouts - counted.timeouts;
    counted.retransmissions = stats.retransmissions;
    counted.timeouts = stats.timeouts;
    for (; counted.outOfOrderDrops < stats.outOfOrderDrops; counted.outOfOrderDrops++) {
      monitor.reportLimit("maxOutOfOrderSegments");
    }
  }
}
