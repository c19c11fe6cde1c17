// Between web streams and plain calls. `StreamController` makes a `ByteStream` of a `Channel`, and
// `lockStream` makes a `Channel` of any `ByteStream`.

import { checkBytes } from "./checks.ts";
import { ignore } from "./errors.ts";
import type { ByteStream } from "./streams.ts";

/**
 * A connection as plain calls, with at most one read and one write or close under way. A call that
 * rejects ends its own direction only. A chunk belongs to whoever it is handed to, who may keep it,
 * but who may not change or empty it, as its maker may still be looking at it.
 */
export interface Channel {
  /** Gives the next chunk, or `undefined` at the peer's clean end. */
  read(): Promise<Uint8Array | undefined>;
  /** Resolves once there is room for another chunk. It may give nothing if there is room now. */
  write(chunk: Uint8Array): Promise<void> | undefined;
  /** Half-closes the connection. */
  closeWrite(): Promise<void>;
  /** Cuts both directions, without waiting for what is under way. */
  reset(reason: unknown): void;
  /**
   * Takes a chunk that the caller read from here, or has finished writing here, and that nobody will
   * look at again. It may be emptied. Only a channel that keeps no chunk of either kind has this.
   */
  recycle?(chunk: Uint8Array): void;
}

/** The channel of a locked stream. It tells of a failure even while no call is under way. */
export interface LockedChannel extends Channel {
  write(chunk: Uint8Array): Promise<void>;
  /** Settles as a reader's `closed` does. */
  readonly readClosed: Promise<void>;
  /** Settles as a writer's `closed` does. */
  readonly writeClosed: Promise<void>;
}

type FastPath = Pick<LockedChannel, "read" | "write" | "recycle">;

/**
 * Where a readable stream keeps its controller. A WeakMap would keep every finished connection
 * alive until a full garbage collection, as the controller refers back to the stream.
 */
const CONTROLLER = Symbol("controller");
type ControlledStream = ReadableStream & { [CONTROLLER]?: StreamController };

/** Reading or writing: the call that is under way, and the failure that no call gets past. */
class Direction {
  controller!: { error(reason: unknown): void };
  #failure: { error: unknown } | undefined;
  /** Present while a call is under way. */
  #rejectCall: ((error: unknown) => void) | undefined;

  get hasFailed(): boolean {
    return this.#failure !== undefined;
  }

  /**
   * Calls the channel, and gives nothing if that does. `onResult` runs before the caller hears,
   * unless a failure came first.
   */
  call<Result>(start: () => Promise<Result>, onResult?: (result: Result) => void): Promise<Result>;
  call(start: () => Promise<void> | undefined): Promise<void> | undefined;
  call<Result>(start: () => Promise<Result> | undefined, onResult?: (result: Result) => void) {
    let answer: Promise<Result> | undefined;
    try {
      if (!this.#failure) answer = start();
    } catch (error) {
      this.fail(error);
    }
    if (!answer) return this.#failure && Promise.reject(this.#failure.error);
    return new Promise((resolve, reject) => {
      this.#rejectCall = reject;
      answer.then((result) => {
        if (!this.#rejectCall) return;
        this.#rejectCall = undefined;
        onResult?.(result);
        resolve(result);
      }, (error) => this.fail(error));
    });
  }

  fail(error: unknown): void {
    if (this.#failure) return;
    this.#failure = { error };
    // The delay lets through a call that was just answered. Also, erroring a stream from inside its
    // own abort signal trips an assertion in Node.
    Promise.resolve().then(() => {
      this.#rejectCall?.(error);
      this.#rejectCall = undefined;
      this.controller.error(error);
    });
  }
}

/**
 * Presents a channel as web streams, which read only when they are read. Cancelling, aborting, or
 * writing what is not bytes resets the channel, once, and then fails both streams. A direction that
 * has failed makes no more calls, and the channel need not answer the one that was under way.
 */
export class StreamController {
  /** What the user gets. */
  readonly stream: ByteStream;
  readonly #channel: Channel;
  readonly #reading = new Direction();
  readonly #writing = new Direction();
  readonly #writable: WritableStream<Uint8Array>;
  #output!: ReadableStreamDefaultController<Uint8Array>;
  /** `"last"` is a read under way, after which `readable` closes. */
  #readState: "idle" | "busy" | "last" | "closed" | "cancelled" = "idle";
  #queuedChunks = 0;
  #isUsed = false;
  #isReset = false;

  constructor(channel: Channel) {
    this.#channel = channel;
    const readable = new ReadableStream<Uint8Array>({
      start: (controller) => void (this.#reading.controller = this.#output = controller),
      // The stream ignores what the promise gives.
      pull: () => this.#read((chunk) => this.#output.enqueue(chunk)) as Promise<void>,
      cancel: (reason) => {
        this.#readState = "cancelled";
        this.#reset(reason);
      },
    }, { highWaterMark: 0 });
    const writable = new WritableStream<Uint8Array>({
      start: (controller) => {
        this.#writing.controller = controller;
        // Unlike `abort`, the signal does not wait for a write that is stuck. Bun 1.3 has none.
        controller.signal?.addEventListener("abort", () => this.#reset(controller.signal.reason));
      },
      write: (chunk) => {
        this.#queuedChunks--;
        return this.#write(chunk);
      },
      close: () => this.#writing.call(() => channel.closeWrite()),
      abort: (reason) => this.#reset(reason),
    }, {
      // The only call that tells of a chunk as it joins the stream's queue.
      size: () => {
        this.#isUsed = true;
        this.#queuedChunks++;
        return 1;
      },
    });
    this.stream = { readable, writable };
    this.#writable = writable;
    Object.defineProperty(readable, CONTROLLER, { value: this });
  }

  /** How many chunks were written to the stream, and have yet to reach the channel's `write`. */
  get queuedChunks(): number {
    return this.#queuedChunks;
  }

  /** Errors both streams now. To put an error behind unread data, reject a `read` instead. */
  fail(error: unknown): void {
    this.failReading(error);
    this.failWriting(error);
  }

  /** Errors `readable`, unless it has closed. The first error stands. */
  failReading(error: unknown): void {
    this.#reading.fail(error);
  }

  /** Errors `writable`, unless it has closed. The first error stands. */
  failWriting(error: unknown): void {
    this.#writing.fail(error);
  }

  /** Closes `readable` without waiting for another read. One that is under way is answered first. */
  endReading(): void {
    if (this.#reading.hasFailed) return;
    if (this.#readState === "busy") this.#readState = "last";
    else if (this.#readState === "idle") this.#closeReadable();
  }

  /**
   * Reads and writes that skip the streams' queues, which are a fifth of a small request's cost
   * until the compiler has warmed up. There are none if that would skip a chunk or a wrapper too.
   */
  fastPath(writable: WritableStream): FastPath | undefined {
    if (this.#isUsed || writable !== this.#writable) return;
    return {
      read: () => this.#read(ignore),
      write: (chunk) => Promise.resolve(this.#write(chunk)),
      recycle: this.#channel.recycle?.bind(this.#channel),
    };
  }

  #read(deliver: (chunk: Uint8Array) => void): Promise<Uint8Array | undefined> {
    if (this.#readState === "closed") return Promise.resolve(undefined);
    this.#isUsed = true;
    if (this.#readState === "idle") this.#readState = "busy";
    return this.#reading.call(() => this.#channel.read(), (chunk) => {
      if (this.#readState === "cancelled") return;
      const isLast = !chunk || this.#readState === "last";
      this.#readState = "idle";
      if (chunk) deliver(chunk);
      if (isLast) this.#closeReadable();
    });
  }

  #closeReadable(): void {
    this.#readState = "closed";
    this.#output.close();
  }

  #write(chunk: Uint8Array): Promise<void> | undefined {
    try {
      checkBytes(chunk, "A chunk");
    } catch (error) {
      this.failWriting(error);
      this.#reset(error);
    }
    return this.#writing.call(() => this.#channel.write(chunk));
  }

  #reset(reason: unknown): void {
    if (this.#isReset) return;
    this.#isReset = true;
    this.#channel.reset(reason);
    this.fail(reason);
  }
}

/** Locks both streams for good. A stream of a `StreamController` gets its fast path, if it can. */
export function lockStream({ readable, writable }: ByteStream): LockedChannel {
  const reader = readable.getReader();
  const writer = writable.getWriter();
  return {
    readClosed: reader.closed,
    writeClosed: writer.closed,
    read: () =>
      reader.read().then(({ done, value }) =>
        done ? undefined : checkBytes(value, "A stream's chunk")
      ),
    write: (chunk) => writer.write(chunk),
    closeWrite: () => writer.close(),
    reset(reason) {
      writer.abort(reason).catch(ignore);
      reader.cancel(reason).catch(ignore);
    },
    ...(readable as ControlledStream)[CONTROLLER]?.fastPath(writable),
  };
}
