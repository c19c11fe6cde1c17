import { ignore } from "../../internal/errors.ts";
import { decodeWisp, encodeWisp, type WispStream } from "../../wisp/mod.ts";
import type { WispWebSocket } from "../_websocket/types.ts";
import type { Receiver } from "../_wisp/transport.ts";
import type { Budget } from "./_budget.ts";
import type { Settings } from "./options.ts";

export const DATA_PACKET = 2;
const HEADER_SIZE = 5;
/** The credit that a session grants fills half of a stream's buffer with packets of this size. */
const ORDINARY_PAYLOAD_SIZE = 64 << 10;
const MAX_PIECE_SIZE = 256 << 10;
const MESSAGE_OVERHEAD = 256;
/** How long a target that takes nothing may hold up its client's WebSocket. */
const MAX_STALL_MS = 30_000;

/**
 * Hands a client's messages to its session. Wisp's credit counts packets of any size, so it does
 * not restrain a client that sends large ones. These are fed to their stream in pieces as it has
 * room, while the WebSocket is paused.
 */
export class Intake implements Receiver {
  /** The open TCP streams that lack the flow extension, by id. */
  readonly streams = new Map<number, WispStream>();
  readonly #session: Receiver;
  readonly #socket: WispWebSocket;
  readonly #memory: Budget;
  readonly #clock: Settings["clock"];
  /** How much a stream is given to hold. */
  readonly #fillSize: number;
  readonly #queue: Uint8Array[] = [];
  /** How much of the first message's payload has been handed over. */
  #fedSize = 0;
  #sendsLargePackets = false;
  #isFeeding = false;
  #isPaused = false;
  #isSocketGone = false;
  #cancelTimer = ignore;

  constructor(session: Receiver, socket: WispWebSocket, memory: Budget, settings: Settings) {
    this.#session = session;
    this.#socket = socket;
    this.#memory = memory;
    this.#clock = settings.clock;
    this.#fillSize = Math.min(settings.maxBufferSize, Math.ceil(settings.maxMemorySize / 8));
  }

  receive(message: Uint8Array): void {
    if (message.length > HEADER_SIZE + ORDINARY_PAYLOAD_SIZE) this.#sendsLargePackets = true;
    const mayWait = this.#sendsLargePackets && this.streams.size + this.#queue.length > 0;
    if (mayWait && this.#memory.reserve(message.length + MESSAGE_OVERHEAD)) {
      this.#queue.push(message);
      return this.feed();
    }
    this.#stopWaiting();
    this.#session.receive(message);
  }

  /** Ends the session, once it has had all that arrived. */
  close(): void {
    this.#isSocketGone = true;
    if (this.#queue.length === 0) this.#session.close();
  }

  /** Hands over what leaves no stream with more than `fillSize`. Call it when one may have room. */
  feed(fillSize = this.#fillSize): void {
    if (this.#queue.length === 0 || this.#isFeeding) return;
    let hasMoved = false;
    this.#isFeeding = true;
    while (this.#queue.length > 0 && this.#feedOne(fillSize)) hasMoved = true;
    this.#isFeeding = false;
    if (this.#queue.length === 0) this.#resume();
    else if (hasMoved || !this.#isPaused) this.#pause();
  }

  /** A stream that has no room for what waits then runs into its limit, and is cut alone. */
  #stopWaiting(): void {
    this.feed(Infinity);
  }

  /** Hands over the first message or a piece of it, unless its stream is full. */
  #feedOne(fillSize: number): boolean {
    const [message] = this.#queue;
    const isData = message[0] === DATA_PACKET && message.length > HEADER_SIZE;
    const streamId = isData ? decodeWisp(message).streamId : 0;
    const stream = this.streams.get(streamId);
    const rest = message.subarray(HEADER_SIZE + this.#fedSize);
    const payload = stream ? rest.subarray(0, Math.min(MAX_PIECE_SIZE, this.#fillSize)) : rest;
    if (stream && stream.bufferedSize + payload.length > fillSize) return false;

    this.#fedSize += payload.length;
    if (payload.length === rest.length) {
      this.#queue.shift();
      this.#fedSize = 0;
      this.#memory.release(message.length + MESSAGE_OVERHEAD);
    }
    // A piece is a copy, since a view would keep the whole message alive and uncounted.
    const isPiece = HEADER_SIZE + payload.length < message.length;
    if (!isPiece) this.#session.receive(message);
    else if (stream) this.#session.receive(encodeWisp({ type: "data", streamId, payload }));
    return true;
  }

  #pause(): void {
    this.#cancelTimer();
    this.#cancelTimer = this.#clock.schedule(MAX_STALL_MS, () => this.#stopWaiting());
    this.#isPaused = true;
    this.#socket.pause?.();
  }

  #resume(): void {
    if (!this.#isPaused) return;
    this.#cancelTimer();
    this.#isPaused = false;
    if (this.#isSocketGone) this.#session.close();
    else this.#socket.resume?.();
  }
}
