import { EMPTY } from "../../internal/bytes.ts";
import type { Clock } from "../../internal/clock.ts";
import { type DrainPoll, drainPoll } from "../_websocket/drain.ts";
import { OPEN, type WispWebSocket } from "../_websocket/types.ts";

/** Writers wait while more than this is queued in the WebSocket. */
const MAX_BACKLOG_SIZE = 1048576;

/** Where a WebSocket's messages go, and the news that it is gone. */
export interface Receiver {
  receive(message: Uint8Array): void;
  close(): void;
}

/** A WebSocket as either kind of session uses it, with the back-pressure that it lacks. */
export class Transport {
  readonly #socket: WispWebSocket;
  readonly #poll: DrainPoll;
  /** Each waiter, and the count of bytes that must have left before it wakes. */
  readonly #waiters = new Map<() => void, number>();
  #sentSize = 0;
  #closed = false;

  constructor(
    socket: WispWebSocket,
    clock: Clock,
    session: Receiver,
  ) {
    this.#socket = socket;
    this.#poll = drainPoll(clock, () => this.#wakeWaiters());
    socket.binaryType = "arraybuffer";
    socket.addEventListener("message", ({ data }) => {
      try {
        session.receive(typeof data === "string" ? EMPTY : new Uint8Array(data as ArrayBuffer));
      } catch {
        // A caller's callback threw, so this message may have been lost.
        session.close();
      }
    });
    socket.addEventListener("close", () => session.close());
    socket.addEventListener("error", () => session.close());
  }

  /** Whether writers should wait for `drain`. */
  get full(): boolean {
    return this.#socket.bufferedAmount > MAX_BACKLOG_SIZE;
  }

  send(message: Uint8Array<ArrayBuffer>): void {
    if (this.#socket.readyState !== OPEN) return;
    this.#sentSize += message.length;
    this.#socket.send(message);
  }

  /** Resolves once all but `keepSize` bytes of what is queued now have left, or at the close. */
  drain(keepSize = MAX_BACKLOG_SIZE / 2): Promise<void> {
    return new Promise((wake) => {
      this.#waiters.set(wake, this.#sentSize - keepSize);
      if (!this.#wakeWaiters()) this.#poll.start();
    });
  }

  /** Wakes all writers and stops polling. The owner closes the socket. */
  close(): void {
    this.#closed = true;
    this.#poll.stop();
    this.#wakeWaiters();
  }

  /** Wakes each waiter whose bytes have left. Returns whether that was all of them. */
  #wakeWaiters(): boolean {
    const leftSize = this.#closed ? Infinity : this.#sentSize - this.#socket.bufferedAmount;
    for (const [wake, mark] of this.#waiters) {
      if (leftSize < mark) continue;
      this.#waiters.delete(wake);
      wake();
    }
    return this.#waiters.size === 0;
  }
}
