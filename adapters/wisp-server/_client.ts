import { WispCloseReason, WispError, type WispRequest, WispServerSession } from "../../wisp/mod.ts";
import { CONNECTING, OPEN, type WispWebSocket } from "../_websocket/types.ts";
import { Transport } from "../_wisp/transport.ts";
import { Bridge, type BridgeContext } from "./_bridge.ts";
import type { Budget } from "./_budget.ts";
import { DATA_PACKET, Intake } from "./_intake.ts";
import { StreamTable } from "./_stream_table.ts";
import type { Settings } from "./options.ts";

/** Data waits for a full socket, but replies to a client that reads nothing would pile up. */
const MAX_UNREAD_REPLIES = 65536;
/** How much of a download may pass between two pings, without the flow extension. */
const PING_SPACING_SIZE = 256 << 10;

type Socket = WispWebSocket & { ping?(): void };

/** One WebSocket's session and streams. */
export class Client {
  readonly memory: Budget;
  /** Resolves when the WebSocket and all its streams are over. */
  readonly finished: Promise<void>;
  /** Whether it has passed the handshake. */
  isReady = false;
  readonly #socket: Socket;
  readonly #context: Settings & BridgeContext;
  readonly #session: WispServerSession;
  readonly #transport: Transport;
  readonly #intake: Intake;
  readonly #table: StreamTable;
  readonly #cancelDeadline: () => void;
  #finish!: () => void;
  #state: "serving" | "stopping" | "gone" = "serving";
  #unreadReplies = 0;
  #unpingedSize = 0;

  constructor(socket: Socket, version: 1 | 2, memory: Budget, context: Settings & BridgeContext) {
    const { clock, isPassword } = context;
    this.memory = memory;
    this.finished = new Promise((resolve) => this.#finish = resolve);
    this.#socket = socket;
    this.#context = context;
    this.#table = new StreamTable(context.maxStreams, clock);
    const session = this.#session = new WispServerSession({
      version,
      motd: context.motd,
      udp: !!context.upstream.connectUdp,
      maxBufferSize: context.maxBufferSize,
      authenticate: isPassword && (({ password }) => isPassword(password)),
      send: (message) => this.#send(message),
      onConnect: (request) => this.#open(request),
      onReady: () => {
        this.isReady = true;
        this.#cancelDeadline();
      },
      onClose: (error) => this.#leave(error),
    });
    this.#intake = new Intake(session, socket, memory, context);
    this.#transport = new Transport(socket, clock, this.#intake);
    this.#cancelDeadline = clock.schedule(context.handshakeTimeoutMs, () => {
      context.onLimit("handshakeTimeoutMs");
      session.close();
    });
    if (socket.readyState === CONNECTING) socket.addEventListener("open", () => session.start());
    else if (socket.readyState === OPEN) session.start();
    else session.close();
  }

  get streamCount(): number {
    return this.#table.bridges.size;
  }

  /** Refuses new streams, and closes the WebSocket when the last has ended. */
  stop(): void {
    if (this.#state === "serving") this.#state = "stopping";
    this.#review();
  }

  /** Closes the WebSocket, and resets every target. */
  abort(): void {
    this.#session.close();
    for (const bridge of this.#table.bridges) bridge.abort();
  }

  #send(message: Uint8Array<ArrayBuffer>): void {
    this.#transport.send(message);
    if (message[0] === DATA_PACKET) this.#pingAmongData(message.length);
    else this.#countReply();
  }

  /**
   * Without the flow extension a client says nothing while it downloads, and the keep-alive's ping
   * waits behind megabytes. Pings among the data show that a slow client is still reading.
   */
  #pingAmongData(sentSize: number): void {
    if (this.#intake.streams.size === 0 || this.#socket.readyState !== OPEN) return;
    this.#unpingedSize += sentSize;
    if (this.#unpingedSize < PING_SPACING_SIZE) return;
    this.#unpingedSize = 0;
    this.#socket.ping?.();
  }

  #countReply(): void {
    this.#unreadReplies = this.#transport.full ? this.#unreadReplies + 1 : 0;
    if (this.#unreadReplies !== MAX_UNREAD_REPLIES) return;
    this.#context.onLimit("unreadReplies");
    this.#session.close();
    this.#socket.terminate?.();
  }

  #open(request: WispRequest): void {
    const { stream, streamId } = request;
    const table = this.#table;
    if (this.#state !== "serving") return stream.close(WispCloseReason.Throttled);
    if (table.isFull) {
      this.#context.onLimit("maxStreams");
      table.evict();
    }
    if (table.isFull) return stream.close(WispCloseReason.Throttled);

    const { streams } = this.#intake;
    if (!stream.hasFlow && !stream.isUdp) streams.set(streamId, stream);
    const memory = this.memory.share();
    const bridge: Bridge = new Bridge(request, this.#transport, memory, this.#context, () => {
      // The id may since have been given to another stream.
      if (stream.error && streams.get(streamId) === stream) streams.delete(streamId);
      table.update(bridge);
      this.#intake.feed();
    });
    table.add(bridge);
    bridge.run().then(() => {
      memory.close();
      table.delete(bridge);
      this.#review();
    });
  }

  #leave(error: Error): void {
    this.#state = "gone";
    this.#cancelDeadline();
    if (error instanceof WispError && error.code === "blocked") this.#context.onLimit("password");
    this.#transport.close();
    this.#socket.close();
    this.#review();
  }

  /** Lets the client go once nothing more is to be done for it. */
  #review(): void {
    if (this.streamCount > 0) return;
    if (this.#state === "gone") this.#finish();
    // Its last bytes must leave first, as the listener soon cuts a socket that is slow to close.
    if (this.#state === "stopping") this.#transport.drain(0).then(() => this.#session.close());
  }
}
