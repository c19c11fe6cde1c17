import { checkBytes } from "../../internal/bytes.ts";
import type { Clock } from "../../internal/clock.ts";
import { ignore, NetworkError } from "../../internal/errors.ts";
import type { ByteStream } from "../../internal/streams.ts";
import { type AlertName, TlsError } from "../alert.ts";
import { MAX_PLAINTEXT_SIZE } from "../record.ts";
import type { ServerSession, SessionEvent } from "./_session.ts";
import type { ServeTlsOptions } from "./options.ts";

/** How much of a chunk is encrypted at once. Two such batches are under way at a time. */
const BATCH_SIZE = 4 * MAX_PLAINTEXT_SIZE;
/** What a connection's keys, streams and objects are charged. */
const BASE_CHARGE = 8192;
/** How long a client has to take a fatal alert and hang up, before it is reset. */
const LINGER_MS = 2000;

export type Settings = ServeTlsOptions & { clock: Clock; handshakeTimeoutMs: number };

/** Runs a session between the client's stream and a pair of plain streams. */
export class Connection implements ByteStream {
  readonly readable: ReadableStream<Uint8Array>;
  readonly writable: WritableStream<Uint8Array>;
  readonly #session: ServerSession;
  readonly #settings: Settings;
  readonly #reader: ReadableStreamDefaultReader<Uint8Array>;
  readonly #writer: WritableStreamDefaultWriter<Uint8Array>;
  #plainOutput!: ReadableStreamDefaultController<Uint8Array>;
  #plainInput!: WritableStreamDefaultController;
  /** Rejects whatever waits on the client, once the connection has failed. */
  readonly #waiters = new Set<(error: unknown) => void>();
  #failure: { error: unknown } | undefined;
  /** Settles when the client's stream has taken all the records so far. */
  #flushed: Promise<void> = Promise.resolve();
  #isReading = false;
  #isReadEnded = false;
  #isWriteEnded = false;
  #sendingSize = 0;
  #charged = 0;

  constructor(stream: ByteStream, session: ServerSession, settings: Settings) {
    this.#session = session;
    this.#settings = settings;
    this.#reader = stream.readable.getReader();
    this.#writer = stream.writable.getWriter();
    const reset = (reason: unknown) => this.#fail(reason, false);
    this.readable = new ReadableStream({
      start: (controller) => void (this.#plainOutput = controller),
      pull: () => this.#guard(this.#pull()),
      cancel: reset,
    }, { highWaterMark: 0 });
    this.writable = new WritableStream({
      start: (controller) => {
        this.#plainInput = controller;
        // Unlike the sink's `abort`, the signal does not wait for a write that is stuck.
        controller.signal?.addEventListener("abort", () => reset(controller.signal.reason));
      },
      write: (chunk) => this.#guardWriting(this.#write(chunk)),
      close: () => this.#guardWriting(this.#close()),
      abort: reset,
    });
    this.#reader.closed.catch((error) => this.#onBroken(error));
    this.#writer.closed.catch((error) => this.#onBroken(error));
  }

  async handshake(): Promise<void> {
    const { clock, handshakeTimeoutMs } = this.#settings;
    const cancelTimer = clock.schedule(handshakeTimeoutMs, () => {
      const message = `No TLS handshake in ${handshakeTimeoutMs} ms`;
      this.#fail(new NetworkError("timeout", message), false);
      this.#reportLimit("handshakeTimeoutMs");
    });
    const event = await this.#guard(this.#nextEvent()).finally(cancelTimer);
    if (event === "established") return;
    const error = new NetworkError("reset", "The client left during the TLS handshake");
    this.#fail(error, false);
    throw error;
  }

  /** Reads until something happens. Gives `undefined` if the client's stream ends first. */
  async #nextEvent(): Promise<SessionEvent | undefined> {
    while (true) {
      this.#charge();
      const event = await this.#session.next();
      this.#charge();
      // A failed write is noticed by its stream. Reading goes on, or two full ends would deadlock.
      this.#flush().catch(ignore);
      if (event) return event;
      const { done, value } = await this.#unlessFailed(this.#reader.read());
      if (done) return;
      checkBytes(value, "A stream's chunk");
      this.#session.receive(value);
    }
  }

  async #pull(): Promise<void> {
    this.#isReading = true;
    const event = await this.#nextEvent();
    this.#isReading = false;
    if (event instanceof Uint8Array) return this.#plainOutput.enqueue(event);
    const mayEndBare = this.#settings.requireCloseNotify === false;
    const isClean = event === "end" || (mayEndBare && this.#session.isBetweenMessages);
    if (!isClean) throw new NetworkError("reset", "The client's TLS ended without close_notify");
    this.#plainOutput.close();
    this.#isReadEnded = true;
    this.#charge();
    this.#drain().catch(ignore);
  }

  async #write(chunk: Uint8Array): Promise<void> {
    checkBytes(chunk, "A chunk");
    this.#sendingSize = Math.min(chunk.length, 2 * BATCH_SIZE);
    for (let at = 0; at < chunk.length; at += BATCH_SIZE) {
      const earlier = this.#flushed;
      this.#charge();
      this.#session.send(chunk.subarray(at, at + BATCH_SIZE));
      this.#flush().catch(ignore);
      await this.#unlessFailed(earlier);
    }
    await this.#unlessFailed(this.#flushed);
    this.#sendingSize = 0;
    this.#charge();
  }

  async #close(): Promise<void> {
    this.#charge();
    this.#session.sendAlert("close_notify");
    const closing = this.#flush().then(() => this.#writer.close());
    this.#isWriteEnded = true;
    this.#charge();
    await this.#unlessFailed(closing);
  }

  /** Queues the session's output behind what is already on its way. */
  #flush(): Promise<void> {
    const output = this.#session.takeOutput();
    if (!output || this.#isWriteEnded) return this.#flushed;
    return this.#flushed = Promise.all([output, this.#flushed])
      .then(([bytes]) => this.#writer.write(bytes));
  }

  /** RFC 8446 §6.1: what follows the end is ignored. Reading it lets the stream end cleanly. */
  async #drain(): Promise<void> {
    while (!(await this.#reader.read()).done);
  }

  /** Brings the charge on the budget up to date. Throws if the connection cannot go on. */
  #charge(): void {
    if (this.#failure) throw this.#failure.error;
    const isOver = this.#isReadEnded && this.#isWriteEnded;
    const held = isOver ? 0 : BASE_CHARGE + this.#session.memoryUsed + this.#sendingSize;
    if (this.#chargeExactly(held)) return;
    this.#reportLimit("maxMemorySize");
    throw new NetworkError("limit", "The memory budget is used up");
  }

  #chargeExactly(held: number): boolean {
    const { memory } = this.#settings;
    const more = held - this.#charged;
    if (more > 0 && memory?.reserve(more) === false) return false;
    this.#charged = held;
    if (more < 0) memory?.release(-more);
    return true;
  }

  #reportLimit(limit: string): void {
    try {
      this.#settings.onLimit?.(limit);
    } catch {
      // An observer's fault is no reason to leave the connection half ended.
    }
  }

  #unlessFailed<T>(promise: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      if (this.#failure) reject(this.#failure.error);
      this.#waiters.add(reject);
      promise.then(resolve, reject).then(() => this.#waiters.delete(reject));
    });
  }

  #guard<T>(work: Promise<T>): Promise<T> {
    return work.catch((error) => {
      this.#fail(error, error instanceof TlsError && !error.isFromPeer);
      throw this.#failure!.error;
    });
  }

  #guardWriting(work: Promise<void>): Promise<void> {
    return this.#guard(work);
  }

  #onBroken(error: unknown): void {
    if (!this.#isReading || this.#session.isBetweenMessages) this.#fail(error, false);
  }

  /** Errors the plain streams, and ends the client's: after the error's alert, or by a reset. */
  #fail(error: unknown, sendsAlert: boolean): void {
    if (this.#failure) return;
    this.#failure = { error };
    this.#chargeExactly(0);
    for (const reject of this.#waiters) reject(error);
    this.#plainOutput.error(error);
    // Erroring a stream from inside its own abort signal trips an assertion in Node.
    queueMicrotask(() => this.#plainInput.error(error));
    const reset = () => {
      this.#writer.abort(error).catch(ignore);
      this.#reader.cancel(error).catch(ignore);
    };
    if (!sendsAlert || this.#isWriteEnded) return reset();
    // A reset would overtake the alert, so the client is given a moment to read it.
    this.#session.sendAlert((error as TlsError).alert as AlertName);
    const sent = this.#flush().then(() => this.#writer.close());
    const cancelTimer = this.#settings.clock.schedule(LINGER_MS, reset);
    Promise.all([sent, this.#drain()]).catch(reset).then(cancelTimer);
  }
}
