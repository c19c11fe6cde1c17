import { checkBytes } from "../../internal/checks.ts";
import type { Clock } from "../../internal/clock.ts";
import { ignore, NetworkError } from "../../internal/errors.ts";
import type { ByteStream } from "../../internal/streams.ts";
import { MAX_PLAINTEXT_SIZE } from "../record.ts";
import type { ServerSession, SessionEvent } from "./_session.ts";
import { Transport } from "./_transport.ts";
import type { ServeTlsOptions } from "./options.ts";

/** How much of a chunk is encrypted at once. */
const BATCH_SIZE = 4 * MAX_PLAINTEXT_SIZE;
/** A writer may run this far ahead of the client's stream, so that WebCrypto is kept busy. */
const SEND_WINDOW = 2 * BATCH_SIZE;
/** What a batch counts for at least, so that tiny writes cannot queue by the thousand. */
const MIN_BATCH_COST = 4096;
/** What a connection's keys, streams and objects are charged. */
const BASE_CHARGE = 16384;

type Settings = ServeTlsOptions & { clock: Clock; handshakeTimeoutMs: number };

/**
 * Runs a session between the client's stream and a pair of plain streams. It reads only when it is
 * read from, and writes wait while the send window is full, so back-pressure passes through.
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
  /** For each batch that the client's stream has yet to take, a promise of that. Oldest first. */
  readonly #sending: Promise<void>[] = [];
  #sendingSize = 0;
  #charged = 0;

  constructor(stream: ByteStream, session: ServerSession, settings: Settings) {
    this.#session = session;
    this.#settings = settings;
    this.#transport = new Transport(stream);
    this.readable = new ReadableStream({
      start: (controller) => void (this.#readableController = controller),
      pull: () => this.#pull().catch((error) => this.#fail(error)),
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
      this.#fail(error);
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
    try {
      checkBytes(chunk, "A chunk");
      for (let at = 0; at < chunk.length; at += BATCH_SIZE) {
        this.#sendBatch(chunk.subarray(at, at + BATCH_SIZE));
        while (this.#sendingSize >= SEND_WINDOW) await this.#unlessFailed(this.#sending[0]);
      }
    } catch (error) {
      // If only the way out has broken, what has already come in can still be read.
      if (!this.#isWriteEnded) this.#fail(error);
      throw error;
    }
  }

  #sendBatch(data: Uint8Array): void {
    const cost = Math.max(data.length, MIN_BATCH_COST);
    this.#sendingSize += cost;
    this.#charge();
    this.#session.send(data);
    this.#transport.send(this.#session.takeOutput());
    const sent = this.#transport.flushed.then(() => {
      this.#sending.shift();
      this.#sendingSize -= cost;
      this.#tryCharge();
    });
    sent.catch((error) => this.#failWriting(error));
    this.#sending.push(sent);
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

  /** Errors both plain streams, and resets the client's, after any alert and any data under way. */
  #fail(error: unknown): void {
    if (this.#failure) return;
    this.#failure = { error };
    const transport = this.#transport;
    const { clock } = this.#settings;
    if (this.#session.hasRefused && !this.#isWriteEnded) {
      this.#flush();
      transport.resetAfter(Promise.all([transport.close(), transport.drain()]), clock, error);
    } else if (this.#sending.length > 0) transport.resetAfter(transport.flushed, clock, error);
    else transport.reset(error);
    for (const reject of this.#waiters) reject(error);
    this.#readableController.error(error);
    this.#failWriting(error);
  }

  #failWriting(error: unknown): void {
    // Erroring a stream from inside its own abort signal trips an assertion in Node.
    Promise.resolve().then(() => this.#writableController.error(error));
    this.#isWriteEnded = true;
    this.#tryCharge();
  }
}
