import { EMPTY } from "../../internal/bytes.ts";
import type { Clock } from "../../internal/clock.ts";
import type { WispWebSocket } from "./types.ts";

/** Writers wait while more than this is queued in the WebSocket. */
const MAX_BACKLOG_SIZE = 1048576;
const MAX_POLL_MS = 64;

/** A WebSocket as either kind of session uses it, with the back-pressure that it lacks. */
export class SessionSocket {
  readonly #socket: WispWebSocket;
  readonly #clock: Clock;
  /** Each waiter, and the count of bytes that must have left before it wakes. */
  readonly #waiters = new Map<() => void, number>();
  #sentSize = 0;
  #cancelPoll: (() => void) | undefined;
  #closed = false;

  constructor(
    socket: WispWebSocket,
    clock: Clock,
    session: { receive(message: Uint8Array): void; close(): void },
  ) {
    this.#socket = socket;
    this.#clock = clock;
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
    if (this.#socket.readyState !== 1) return;
    this.#sentSize += message.length;
    this.#socket.send(message);
  }

  /** Resolves once all but `keepSize` bytes of what is queued now have left, or at the close. */
  drain(keepSize = MAX_BACKLOG_SIZE / 2): Promise<void> {
    return new Promise((wake) => {
      this.#waiters.set(wake, this.#sentSize - keepSize);
      if (!this.#cancelPoll) this.#poll(1);
    });
  }

  /** Wakes all writers and stops polling. The owner closes the socket. */
  close(): void {
    this.#closed = true;
    this.#cancelPoll?.();
    this.#poll(1);
  }

  // A WebSocket has no event for "drained".
  #poll(delayMs: number): void {
    const leftSize = this.#sentSize - this.#socket.bufferedAmount;
    for (const [wake, mark] of this.#waiters) {
      if (leftSize < mark && !this.#closed) continue;
      this.#waiters.delete(wake);
      wake();
    }
    this.#cancelPoll = this.#waiters.size
      ? this.#clock.schedule(delayMs, () => this.#poll(Math.min(delayMs * 2, MAX_POLL_MS)))
      : undefined;
  }
}
