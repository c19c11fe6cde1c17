import { ignore } from "../../internal/errors.ts";
import type { Account } from "../../internal/memory.ts";
import { decodeWisp, encodeWisp, type WispStream } from "../../wisp/mod.ts";
import type { WispWebSocket } from "../_websocket/types.ts";
import type { Receiver } from "../_wisp/transport.ts";
import type { Client } from "./client.ts";

export const DATA_PACKET = 2;
const HEADER_SIZE = 5;
/** The credit that a session grants fills half of a stream's buffer with packets of this size. */
const ORDINARY_PAYLOAD_SIZE = 64 << 10;
const MAX_PIECE_SIZE = 256 << 10;
const MESSAGE_OVERHEAD = 256;
/** How long a target that takes nothing may hold up its client's WebSocket. */
const MAX_STALL_MS = 30_000;

/**
 * Hands a client's messages to its session, and pauses the WebSocket when the session should not
 * have them yet. Wisp's credit counts packets of any size, so it does not restrain a client that
 * sends large ones. These are fed to their stream in pieces as it has room. A client whose uploads
 * are slowed by `maxBytesPerSecond` waits here too, rather than run out of memory.
 */
export class Intake implements Receiver {
  /** The open streams, by id. */
  readonly streams = new Map<number, WispStream>();
  readonly #session: Receiver;
  readonly #socket: WispWebSocket;
  readonly #client: Client;
  /** How much a stream is given to hold. */
  readonly #fillSize: number;
  readonly #queue: Uint8Array[] = [];
  readonly #queueMemory: Account;
  /** How much of the first message's payload has been handed over. */
  #fedSize = 0;
  #mayWait: boolean;
  #isFeeding = false;
  #isPaused = false;
  #isSocketGone = false;
  #cancelTimer = ignore;
  /** When the client will have paid for its messages that no credit restrains. */
  #overheadPaidAt = -Infinity;

  constructor(session: Receiver, socket: WispWebSocket, client: Client) {
    const { maxBufferSize, maxMemorySize } = client.service.settings;
    this.#session = session;
    this.#socket = socket;
    this.#client = client;
    this.#fillSize = Math.min(maxBufferSize, Math.ceil(maxMemorySize / 8));
    this.#queueMemory = client.memory.open();
    this.#mayWait = this.#isRateLimited;
  }

  receive(message: Uint8Array): void {
    if (message.length > HEADER_SIZE + ORDINARY_PAYLOAD_SIZE) this.#mayWait = true;
    if (this.#mayWait && this.#queueMemory.reserve(message.length + MESSAGE_OVERHEAD)) {
      this.#queue.push(message);
      return this.feed();
    }
    this.#stopWaiting();
    this.#session.receive(message);
  }

  /** Ends the session, once it has had all that arrived. */
  close(): void {
    this.#isSocketGone = true;
    this.#overheadPaidAt = -Infinity;
    if (this.#queue.length === 0) this.#session.close();
    else this.feed();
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

  get #isRateLimited(): boolean {
    return !!this.#client.visit.quota.upload && !!this.#socket.pause;
  }

  get #now(): number {
    return this.#client.service.door.clock.now();
  }

  /** Whether slowed uploads hold so much that more could leave others without memory. */
  get #holdsTooMuch(): boolean {
    const { memory, service } = this.#client;
    return this.#isRateLimited && memory.used - this.#queueMemory.used > service.memory.room / 4;
  }

  /** Hands over the first message or a piece of it, unless it must wait. */
  #feedOne(fillSize: number): boolean {
    const [message] = this.#queue;
    const isData = message[0] === DATA_PACKET && message.length > HEADER_SIZE;
    const streamId = isData ? decodeWisp(message).streamId : 0;
    const stream = this.streams.get(streamId);
    const isCountedInPackets = stream && !stream.hasFlow && !stream.isUdp;
    const rest = message.subarray(HEADER_SIZE + this.#fedSize);
    const pieceSize = isCountedInPackets ? Math.min(MAX_PIECE_SIZE, this.#fillSize) : Infinity;
    const payload = rest.subarray(0, pieceSize);
    if (isCountedInPackets && stream.bufferedSize + payload.length > fillSize) return false;
    const mustWait = (stream && this.#holdsTooMuch) || this.#overheadPaidAt > this.#now;
    if (mustWait && fillSize < Infinity) return false;

    if (!stream || stream.isUdp || stream.ended) this.#chargeOverhead(message);
    this.#fedSize += payload.length;
    if (payload.length === rest.length) {
      this.#queue.shift();
      this.#fedSize = 0;
      this.#queueMemory.release(message.length + MESSAGE_OVERHEAD);
    }
    // A piece is a copy, since a view would keep the whole message alive and uncounted.
    const isPiece = HEADER_SIZE + payload.length < message.length;
    if (!isPiece) this.#session.receive(message);
    else if (stream) this.#session.receive(encodeWisp({ type: "data", streamId, payload }));
    return true;
  }

  /** No credit restrains these messages, so a flood of them would escape `maxBytesPerSecond`. */
  #chargeOverhead({ length }: Uint8Array): void {
    if (!this.#isRateLimited || this.#isSocketGone) return;
    const delayMs = this.#client.visit.quota.overhead!.book(length);
    if (delayMs >= 1) this.#overheadPaidAt = this.#now + delayMs;
  }

  #pause(): void {
    const { clock } = this.#client.service.door;
    const unpaidMs = this.#overheadPaidAt - this.#now;
    const retry = () => {
      this.#overheadPaidAt = -Infinity;
      this.#pause();
      this.feed();
    };
    this.#cancelTimer();
    this.#cancelTimer = unpaidMs > 0
      ? clock.schedule(unpaidMs, retry)
      : clock.schedule(MAX_STALL_MS, () => this.#stopWaiting());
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
