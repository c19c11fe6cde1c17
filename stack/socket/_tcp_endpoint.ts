import { ignore, messageOf, NetworkError } from "../../internal/errors.ts";
import type { Account } from "../../internal/memory.ts";
import type { Address } from "../../internal/streams.ts";
import { TcpConnection, type TcpSegment, type TcpState } from "../../tcp/mod.ts";
import { CONNECTION_OVERHEAD, type Leftover } from "../_context.ts";
import type { ConnectionInfo } from "../events.ts";
import type { FrameSource } from "../link/_send_queue.ts";
import type { LinkContext, PacketSender, Path } from "./_link_context.ts";
import type { TcpLayer } from "./_tcp_layer.ts";
import { type EndpointEvent, type EndpointState, STATES } from "./_tcp_states.ts";

/** What moves a connection's bytes: a socket's streams, or a splice to an upstream. */
export interface Driver {
  /** Whether it has no more use for what the peer sent. */
  readonly isDone: boolean;
  /** Whether its owner is gone, so that only the peer can still take what was written. */
  readonly isClosed: boolean;
  /** How many of the peer's bytes the reader or upstream has taken. */
  readonly bytesDelivered: number;
  /** The peer's bytes that it has read, and still holds. */
  readonly memoryUsed: number;
  /** Moves whatever bytes, ends and errors can move now. It is first called once established. */
  progress(): void;
  /** Gives up, dropping what is unread. */
  fail(error: unknown): void;
  /** Says that the stack waits for it no longer. */
  abandon(error: unknown): void;
}

const FIN_QUEUED: TcpState[] = ["fin-wait-1", "fin-wait-2", "closing", "last-ack"];

/** Gives one `TcpConnection` its link, its timer and its memory, by the rules in _tcp_states.ts. */
export class TcpEndpoint implements FrameSource, Leftover {
  readonly link: LinkContext;
  readonly path: Path;
  readonly localAddress: Address;
  /** Pays for the connection and for its upstream. It closes with the endpoint. */
  readonly memory: Account;
  /** Called once, when the state becomes `"closed"`. */
  onClose: () => void = ignore;
  readonly #layer: TcpLayer;
  readonly #sender: PacketSender;
  readonly #connection: TcpConnection;
  readonly #id: number;
  readonly #buffers: Account;
  /** How much of the connection's counters is already in its stack's. */
  readonly #counted = { retransmissions: 0, timeouts: 0, outOfOrderDrops: 0 };
  #state: EndpointState;
  #driver: Driver | undefined;
  /** When the state's deadline falls, and how many bytes had moved when that was set. */
  #expiresAt = Infinity;
  #bytesMoved = 0;
  #timerAt = Infinity;
  #cancelTimer = ignore;
  #isTouched = false;
  #isSending = false;

  /** Opens passively if given the peer's `syn`. `buffers` already holds the overhead. */
  constructor(layer: TcpLayer, path: Path, buffers: Account, syn?: TcpSegment) {
    const { link } = layer;
    const { context } = link;
    const now = link.clock.now();
    this.#layer = layer;
    this.link = link;
    this.path = path;
    this.localAddress = context.describe(path.localAddress, path.localPort);
    this.#sender = link.senderFor(path);
    this.#id = ++context.monitor.stats.connectionsOpened;
    this.memory = link.memory.open();
    this.#buffers = buffers;
    buffers.moveTo(this.memory);
    this.#connection = new TcpConnection({
      ...context.tcp,
      mss: this.#sender.mss,
      localPort: path.localPort,
      remotePort: syn ? undefined : path.remotePort,
      initialSequence: context.initialSequence(path, now),
      reserveMemory: (bytes) => layer.buffers.mayGrow(bytes) && buffers.reserve(bytes),
    });
    if (syn) this.#connection.receive(syn, now);
    this.#state = syn ? "dialling" : "connecting";
    this.#restartDeadline();
  }

  get state(): EndpointState {
    return this.#state;
  }

  get info(): ConnectionInfo {
    const { state, error, stats: { bytesSent, bytesReceived } } = this.#connection;
    const { localAddress, path } = this;
    const remoteAddress = this.link.context.describe(path.remoteAddress, path.remotePort);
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

  // The driver's side. These have the meanings that `TcpConnection` gives them.

  get error(): NetworkError | undefined {
    return this.#connection.error;
  }

  get readEnded(): boolean {
    return this.#connection.readEnded;
  }

  get writeEnded(): boolean {
    return this.#connection.writeEnded;
  }

  get bufferedAmount(): number {
    return this.#connection.bufferedAmount;
  }

  get bytesAcknowledged(): number {
    return this.#connection.stats.bytesSent;
  }

  read(): Uint8Array | undefined {
    return this.#connection.read();
  }

  write(data: Uint8Array): number {
    return this.#connection.write(data);
  }

  end(): void {
    this.#connection.end();
  }

  /** Lets the handshake go ahead. From then on, `driver` moves the bytes. */
  start(driver: Driver): void {
    if (this.#state === "closed") return driver.fail(this.error);
    this.#driver = driver;
    this.#take("answer");
    this.touch();
  }

  /** Batches all the work that a burst of segments or calls causes into one `update`. */
  touch(): void {
    if (this.#isTouched) return;
    this.#isTouched = true;
    this.#layer.schedule(this);
  }

  // The ways to end, from the gentlest on.

  /** Ends the connection on the wire. What has arrived still goes to the reader or upstream. */
  disconnect(error?: NetworkError): void {
    this.#connection.abort(error);
    this.update();
  }

  /** Stops waiting for a drain. An upstream is reset; a socket's unread bytes are its owner's. */
  abandon(error: Error): void {
    if (!STATES[this.#state].next.delivered) return;
    this.#driver?.abandon(error);
    this.#take("delivered");
  }

  /** Resets both sides, and drops what is unread. */
  abort(reason: unknown): void {
    const error = reason instanceof NetworkError
      ? reason
      : new NetworkError("closed", messageOf(reason ?? "Connection aborted"), { cause: reason });
    this.#connection.abort(error);
    this.#driver?.fail(reason ?? error);
    this.#advance();
  }

  evict(): void {
    this.#giveUp(new NetworkError("limit", "The connection made room for another"));
  }

  // The layer's side.

  /** Whether `segment` begins a new connection, which may have this one's addresses and ports. */
  yieldsTo(segment: TcpSegment): boolean {
    return this.#connection.state === "closed" || this.#connection.isSupersededBy(segment);
  }

  receive(segment: TcpSegment): void {
    const connection = this.#connection;
    connection.receive(segment, this.link.clock.now());
    // It is live from the ACK on, so a SYN in the same burst must not evict it.
    const isOpening = this.#state === "accepting" || this.#state === "connecting";
    if (isOpening && !connection.error && !connection.state.startsWith("syn")) {
      this.#take("established");
    }
    this.touch();
  }

  loseLink(): void {
    this.#take("linkGone");
  }

  update(): void {
    this.#isTouched = false;
    const connection = this.#connection;
    const driver = this.#driver;
    this.#layer.buffers.fit(connection);
    if (!STATES[this.#state].next.established) driver?.progress();
    else if (connection.error) driver?.fail(connection.error);
    // Buffers ask before they grow, so all that can be refused here is their smallest size.
    this.#buffers.resize(CONNECTION_OVERHEAD + connection.memoryUsed + (driver?.memoryUsed ?? 0));
    this.#advance();
    this.#watchDeadline();
    if (this.#state !== "dialling" && connection.state !== "closed") this.link.queue.wake(this);
  }

  takeTurn(now: number): boolean {
    const connection = this.#connection;
    const segment = connection.poll(now, this.#sender.maxOffloadSize);
    if (connection.state === "closed") this.touch();
    this.#noteSending(connection.isInFlight);
    if (segment) {
      this.#sender.transmitTcp(this.path, segment, connection.mss);
      return true;
    }
    this.link.context.monitor.countTcp(connection.stats, this.#counted);
    this.#wakeAt(connection.deadline, now);
    return false;
  }

  /** Takes the events that the connection and the driver show. */
  #advance(): void {
    const connection = this.#connection;
    const driver = this.#driver;
    const { state } = connection;
    if (driver?.isClosed || (driver?.isDone && FIN_QUEUED.includes(state))) {
      this.#take("ownerDone");
      if (connection.writeEnded) this.#take("finAcknowledged");
      else if (connection.isInFlight && connection.bufferedAmount === 0) this.#take("finSent");
    }
    if (state !== "closed" && state !== "time-wait") return;
    if (state === "closed") this.#leaveWire();
    else this.#layer.enterTimeWait(this);
    this.#take("wireEnd");
    if (driver?.isDone ?? true) this.#take("delivered");
    if (state === "closed" && this.#state === "closed") this.#cancelTimer();
  }

  #take(event: EndpointEvent): void {
    const previous = this.#state;
    const next = STATES[previous].next[event];
    if (!next) return;
    this.#state = next;
    this.#layer.refile(this, previous);
    this.#restartDeadline();
    if (next === "draining") this.#reportEnd();
    else if (next === "closed") this.#release();
  }

  #restartDeadline(): void {
    const { deadline } = STATES[this.#state];
    const { clock, context } = this.link;
    const waitMs = typeof deadline === "string" ? context.limits[deadline] : deadline;
    this.#expiresAt = waitMs === undefined ? Infinity : clock.now() + waitMs;
  }

  #watchDeadline(): void {
    if (this.#expiresAt === Infinity) return;
    const bytesMoved = this.bytesAcknowledged + (this.#driver?.bytesDelivered ?? 0);
    if (bytesMoved !== this.#bytesMoved) this.#restartDeadline();
    this.#bytesMoved = bytesMoved;
    const now = this.link.clock.now();
    if (now >= this.#expiresAt) this.#expire();
    this.#wakeAt(this.#expiresAt, now);
  }

  #expire(): void {
    const { next, deadline } = STATES[this.#state];
    if (next.deadline) return this.#take("deadline");
    if (typeof deadline === "string") this.link.context.monitor.reportLimit(deadline);
    const error = new NetworkError("timeout", `The connection timed out while ${this.#state}`);
    if (next.delivered) this.abandon(error);
    else this.#giveUp(error);
  }

  #giveUp(error: NetworkError): void {
    if (this.#state === "orphaned") {
      this.#connection.abort(error);
      this.#connection.poll(0); // takes the RST, which is not to be sent
    }
    this.abort(error);
  }

  #noteSending(isSending: boolean): void {
    if (isSending !== this.#isSending) this.#layer.buffers.senders += isSending ? 1 : -1;
    this.#isSending = isSending;
  }

  #leaveWire(): void {
    const reset = this.#connection.poll(0);
    this.#noteSending(false);
    this.#layer.freePorts(this);
    if (reset) this.#sender.sendTcp(this.path, reset);
  }

  #reportEnd(): void {
    const { monitor } = this.link.context;
    monitor.countTcp(this.#connection.stats, this.#counted);
    if (monitor.isWatched("close")) monitor.emit("close", this.info);
  }

  #release(): void {
    const { onClose } = this;
    this.memory.close();
    if (this.#connection.state === "closed") this.#cancelTimer();
    // TIME-WAIT must not keep a finished driver, or its owner, alive.
    if (this.#driver?.isDone) this.#driver = undefined;
    this.onClose = ignore;
    onClose();
  }

  /** A timer that would fire too early is left to do so, as deadlines mostly move later. */
  #wakeAt(time: number, now: number): void {
    if (time >= this.#timerAt) return;
    this.#cancelTimer();
    this.#timerAt = time;
    this.#cancelTimer = this.link.clock.schedule(Math.max(0, time - now), () => this.#onTimer());
  }

  #onTimer(): void {
    const { clock, context, queue } = this.link;
    const { keepAliveMs } = context.tcp;
    const isIdle = this.#state === "open" && !this.#connection.isInFlight;
    this.#timerAt = Infinity;
    if (!isIdle || !queue.mayBeStopped(keepAliveMs)) return this.touch();
    // A stopped guest would not answer a probe, so look for a sign of life later.
    this.#wakeAt(clock.now() + keepAliveMs / 4, clock.now());
  }
}
