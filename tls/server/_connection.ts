import { checkBytes } from "../../internal/bytes.ts";
import type { Clock } from "../../internal/clock.ts";
import { ignore, NetworkError } from "../../internal/errors.ts";
import type { ByteStream } from "../../internal/streams.ts";
import { type AlertName, TlsError } from "../alert.ts";
import { MAX_PLAINTEXT_SIZE } from "../record.ts";
import type { ServerSession, SessionEvent } from "./_session.ts";
import { Transport } from "./_transport.ts";
import type { ServeTlsOptions } from "./options.ts";

/** How much of a chunk is encrypted at once. Two such batches are under way at a time. */
const BATCH_SIZE = 4 * MAX_PLAINTEXT_SIZE;
/** What a connection's keys, streams and objects are charged. */
const BASE_CHARGE = 16384;

type Settings = ServeTlsOptions & { clock: Clock; handshakeTimeoutMs: number };

/**
 * Runs a session between the client's stream and a pair of plain streams. It reads only when it is
 * read from, and a write lasts until the client's stream has taken it, so back-pressure passes.
 */
export class Connection implements ByteStream {
  readonly readable: ReadableStream<Uint8Array>;
  readonly writable: WritableStream<Uint8Array>;
  readonly #session: ServerSession;
  readonly #settings: Settings;
  readonly #transport: Transport;
  #readableController!: ReadableStreamDefaultController<Uint8Array>;
  #writableController!: WritableStreamDefaultController;
  #reading: "idle" | "busy" | "ended" = "busy";
  #isWriteEnded = false;
  #failure: { error: unknown } | undefined;
  /** Each rejects one wait for the client. */
  readonly #waiters = new Set<(error: unknown) => void>();
  #sendingSize = 0;
  #charged = 0;

  constructor(stream: ByteStream, session: ServerSession, settings: Settings) {
    this.#session = session;
    this.#settings = settings;
    this.#transport = new Transport(stream);
    this.readable = new ReadableStream({
      start: (controller) => void (this.#readableController = controller),
      pull: () => this.#pull().catch((error) => this.#failOnInput(error)),
      cancel: (reason) => this.#fail(reason),
    }, { highWaterMark: 0 });
    this.writable = new WritableStream({
      start: (controller) => {
        this.#writableController = controller;
        // Unlike the sink's `abort`, the signal does not wait for a write that is stuck.
        controller.signal?.addEventListener("abort", () => this.#fail(controller.signal.reason));
      },
      write: (chunk) => this.#write(chunk),
      close: () => this.#close(),
      abort: (reason) => this.#fail(reason),
    });
    // What came before a reset is still read, and the reader then meets the error by itself.
    this.#transport.writer.closed.catch((error) => this.#failWriting(error));
    this.#transport.reader.closed.catch((error) => {
      const hasUnread = this.#reading === "busy" || !session.isBetweenMessages;
      if (this.#reading === "ended" || !hasUnread) this.#fail(error);
    });
  }

  async handshake(): Promise<void> {
    const { clock, handshakeTimeoutMs } = this.#settings;
    const cancelTimer = clock.schedule(handshakeTimeoutMs, () => {
      this.#reportLimit("handshakeTimeoutMs");
      this.#fail(new NetworkError("timeout", `No TLS handshake in ${handshakeTimeoutMs} ms`));
    });
    try {
      const event = await this.#nextEvent();
      if (!event) throw new NetworkError("reset", "The client left during the TLS handshake");
    } catch (error) {
      this.#failOnInput(error);
    }
    cancelTimer();
    if (this.#failure) throw this.#failure.error;
  }

  /** Reads until something happens. Gives `undefined` if the client's stream ends first. */
  async #nextEvent(): Promise<SessionEvent | undefined> {
    this.#reading = "busy";
    while (true) {
      this.#charge();
      const event = await this.#session.next();
      this.#charge();
      this.#flush();
      if (event) {
        this.#reading = "idle";
        return event;
      }
      const chunk = await this.#unlessFailed(this.#transport.read());
      if (!chunk) return;
      this.#session.receive(chunk);
    }
  }

  async #pull(): Promise<void> {
    const event = await this.#nextEvent();
    if (event instanceof Uint8Array) return this.#readableController.enqueue(event);
    const mayEndBare = this.#settings.requireCloseNotify === false;
    const isClean = event === "end" || (mayEndBare && this.#session.isBetweenMessages);
    if (!isClean) throw new NetworkError("reset", "The client's TLS ended without close_notify");
    this.#readableController.close();
    this.#reading = "ended";
    this.#charge();
    // RFC 8446 §6.1: what follows close_notify is ignored.
    await this.#transport.drain();
  }

  async #write(chunk: Uint8Array): Promise<void> {
    let at = 0;
    do {
      const earlierBatch = this.#transport.flushed;
      this.#sendBatch(chunk, at);
      await this.#unlessFailed(earlierBatch);
      at += BATCH_SIZE;
    } while (at < chunk.length);
    await this.#unlessFailed(this.#transport.flushed);
    this.#sendingSize = 0;
    this.#charge();
  }

  #sendBatch(chunk: Uint8Array, at: number): void {
    try {
      checkBytes(chunk, "A chunk");
      this.#sendingSize = Math.min(chunk.length, 2 * BATCH_SIZE);
      this.#charge();
      if (chunk.length > 0) this.#session.send(chunk.subarray(at, at + BATCH_SIZE));
      this.#transport.send(this.#session.takeOutput());
    } catch (error) {
      this.#fail(error);
    }
  }

  async #close(): Promise<void> {
    if (this.#failure) throw this.#failure.error;
    this.#session.sendAlert("close_notify");
    this.#flush();
    this.#isWriteEnded = true;
    this.#charge();
    await this.#unlessFailed(this.#transport.close());
  }

  #flush(): void {
    const output = this.#session.takeOutput();
    if (!this.#isWriteEnded) this.#transport.send(output);
  }

  /** Brings the charge on the budget up to date. Throws if the connection cannot go on. */
  #charge(): void {
    if (this.#failure) throw this.#failure.error;
    if (this.#tryCharge()) return;
    this.#reportLimit("maxMemorySize");
    throw new NetworkError("limit", "The memory budget is used up");
  }

  #tryCharge(): boolean {
    const { memory } = this.#settings;
    const isOver = this.#failure || (this.#reading === "ended" && this.#isWriteEnded);
    const held = isOver ? 0 : BASE_CHARGE + this.#session.memoryUsed + this.#sendingSize;
    const more = held - this.#charged;
    if (more > 0 && memory?.reserve(more) === false) return false;
    this.#charged = held;
    if (more < 0) memory?.release(-more);
    return true;
  }

  /** An observer that throws is no reason to leave the connection half ended. */
  #reportLimit(limit: string): void {
    Promise.resolve(limit).then(this.#settings.onLimit).catch(ignore);
  }

  #unlessFailed<T>(promise: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      if (this.#failure) reject(this.#failure.error);
      this.#waiters.add(reject);
      promise.then(resolve, reject).then(() => this.#waiters.delete(reject));
    });
  }

  #failOnInput(error: unknown): void {
    const isOwnAlert = error instanceof TlsError && !error.isFromPeer;
    this.#fail(error, isOwnAlert ? error.alert as AlertName : undefined);
  }

  /** Errors both plain streams, and ends the client's: after `alert`, or else by a reset. */
  #fail(error: unknown, alert?: AlertName): void {
    if (this.#failure) return;
    this.#failure = { error };
    if (alert && !this.#isWriteEnded) {
      this.#session.sendAlert(alert);
      this.#flush();
      this.#transport.linger(this.#settings.clock, error);
    } else this.#transport.reset(error);
    for (const reject of this.#waiters) reject(error);
    this.#readableController.error(error);
    this.#failWriting(error);
  }

  #failWriting(error: unknown): void {
    // Erroring a stream from inside its own abort signal trips an assertion in Node.
    Promise.resolve().then(() => this.#writableController.error(error));
    this.#isWriteEnded = true;
    this.#sendingSize = 0;
    this.#tryCharge();
  }
}
