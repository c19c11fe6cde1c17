import { ignore } from "../../internal/errors.ts";
import type { Account } from "../../internal/memory.ts";
import { WispCloseReason, WispError, type WispRequest, WispServerSession } from "../../wisp/mod.ts";
import type { Visit } from "../_server/visit.ts";
import { CONNECTING, OPEN, type WispWebSocket } from "../_websocket/types.ts";
import { Transport } from "../_wisp/transport.ts";
import { Bridge } from "./bridge.ts";
import { DATA_PACKET, Intake } from "./intake.ts";
import type { WispService } from "./service.ts";
import { StreamTable } from "./stream_table.ts";

/** Data waits for a full socket, but replies to a client that reads nothing would pile up. */
const MAX_UNREAD_REPLIES = 65536;
/** How much of a download may pass between two pings, without the flow extension. */
const PING_SPACING_SIZE = 256 << 10;
/** A client that has been in its handshake for this long gives way to a new one. */
const STALE_HANDSHAKE_MS = 2000;
/** How long an idle client that was told of a drain gets to hang up, as a dial may be under way. */
const HANG_UP_MS = 1000;

type Socket = WispWebSocket & { ping?(): void };

/** One WebSocket's session and streams. */
export class Client {
  readonly service: WispService;
  readonly visit: Visit;
  readonly memory: Account;
  readonly transport: Transport;
  /** Resolves when the WebSocket and all its streams are over. */
  readonly finished: Promise<void>;
  /** Whether it has passed the handshake. */
  isReady = false;
  readonly #socket: Socket;
  readonly #session: WispServerSession;
  readonly #intake: Intake;
  readonly #table: StreamTable;
  #cancelDeadline = ignore;
  #finish!: () => void;
  #state: "serving" | "draining" | "gone" = "serving";
  #unreadReplies = 0;
  #unpingedSize = 0;

  constructor(socket: Socket, version: 1 | 2, visit: Visit, service: WispService) {
    const { isPassword, motd, maxStreams, maxBufferSize, maxMemorySize } = service.settings;
    const { clock, handshakeTimeoutMs } = service.door;
    this.service = service;
    this.visit = visit;
    this.memory = service.memory.open({ limit: maxMemorySize / 2 });
    this.finished = new Promise((resolve) => this.#finish = resolve);
    this.#socket = socket;
    this.#table = new StreamTable(maxStreams, clock);
    const session = this.#session = new WispServerSession({
      version,
      motd,
      udp: !!service.upstream.connectUdp,
      maxBufferSize,
      authenticate: isPassword && (({ password }) => isPassword(password)),
      send: (message) => this.#send(message),
      onConnect: (request) => this.#open(request),
      onReady: () => {
        this.isReady = true;
        this.#cancelDeadline();
      },
      onClose: (error) => this.#leave(error),
    });
    this.#intake = new Intake(session, socket, this);
    this.transport = new Transport(socket, clock, this.#intake);
    const staleAt = clock.now() + STALE_HANDSHAKE_MS;
    visit.isStale = () => !this.isReady && clock.now() >= staleAt;
    this.#cancelDeadline = clock.schedule(handshakeTimeoutMs, () => {
      service.door.reportDenial(visit.client, "handshakeTimeoutMs");
      session.close();
    });
    if (socket.readyState === CONNECTING) socket.addEventListener("open", () => session.start());
    else if (socket.readyState === OPEN) session.start();
    else session.close();
  }

  get streamCount(): number {
    return this.#table.bridges.size;
  }

  /**
   * Asks the client to open its new streams elsewhere, and closes the WebSocket when the last has
   * ended. New streams are still served, as other clients than ours cannot be asked.
   */
  drain(): void {
    if (this.#state !== "serving") return;
    this.#state = "draining";
    this.#session.drain();
    this.#review();
  }

  /** Closes the WebSocket, and resets every target. */
  abort(): void {
    this.#session.close();
    for (const bridge of this.#table.bridges) bridge.abort();
  }

  #send(message: Uint8Array<ArrayBuffer>): void {
    this.transport.send(message);
    if (message[0] === DATA_PACKET) this.#pingAmongData(message.length);
    else this.#countReply();
  }

  /**
   * Without the flow extension a client says nothing while it downloads, and the keep-alive's ping
   * waits behind megabytes. Pings among the data show that a slow client is still reading.
   */
  #pingAmongData(sentSize: number): void {
    if (this.#session.hasFlow || this.#socket.readyState !== OPEN) return;
    this.#unpingedSize += sentSize;
    if (this.#unpingedSize < PING_SPACING_SIZE) return;
    this.#unpingedSize = 0;
    this.#socket.ping?.();
  }

  #countReply(): void {
    this.#unreadReplies = this.transport.full ? this.#unreadReplies + 1 : 0;
    if (this.#unreadReplies !== MAX_UNREAD_REPLIES) return;
    this.visit.onLimit("unreadReplies");
    this.#session.close();
    this.#socket.terminate?.();
  }

  #open(request: WispRequest): void {
    const { stream, streamId } = request;
    if (!this.#makeRoom()) return stream.close(WispCloseReason.Throttled);
    const table = this.#table;
    const { streams } = this.#intake;
    streams.set(streamId, stream);
    const bridge: Bridge = new Bridge(request, this, () => {
      // The id may since have been given to another stream.
      if (stream.error && streams.get(streamId) === stream) streams.delete(streamId);
      table.update(bridge);
      this.#intake.feed();
    });
    table.add(bridge);
    this.visit.countSocket(1);
    bridge.run().then(() => {
      this.visit.countSocket(-1);
      table.delete(bridge);
      this.#intake.feed();
      this.#review();
    });
  }

  /** Whether another stream may open, if need be in the place of one that is worth little. */
  #makeRoom(): boolean {
    const { isFull } = this.#table;
    if (!isFull && this.visit.mayOpenSocket) return true;
    this.visit.onLimit(isFull ? "maxStreams" : "descriptors");
    return this.#table.evict();
  }

  #leave(error: Error): void {
    this.#state = "gone";
    this.#cancelDeadline();
    const isDenied = !this.isReady && error instanceof WispError && error.code === "blocked";
    if (isDenied) this.service.door.reportDenial(this.visit.client, "password");
    this.transport.close();
    this.#socket.close();
    this.#review();
  }

  /** Lets the client go once nothing more is to be done for it. */
  #review(): void {
    if (this.streamCount > 0) return;
    if (this.#state === "gone") this.#finish();
    // Its last bytes must leave first, as the listener soon cuts a socket that is slow to close.
    if (this.#state === "draining") this.transport.drain(0).then(() => this.#hangUp());
  }

  #hangUp(): void {
    if (this.#state === "gone") return;
    const closeIfIdle = () => void (this.streamCount === 0 && this.#session.close());
    this.#cancelDeadline();
    if (!this.#session.hasFlow) return closeIfIdle();
    this.#cancelDeadline = this.service.door.clock.schedule(HANG_UP_MS, closeIfIdle);
  }
}
