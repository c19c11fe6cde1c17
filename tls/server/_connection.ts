import { type Channel, StreamController } from "../../internal/byte_stream.ts";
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
/** Some clients refuse a certificate by hanging up, with no alert. */
const LEFT_EARLY = "The client left during the TLS handshake: it may not trust the authority";

type ConnectionOptions = ServeTlsOptions & { clock: Clock; handshakeTimeoutMs: number };

/**
 * Runs a session between the client's stream and a pair of plain streams. It reads only when it is
 * read from, and writes wait while the send window is full, so back-pressure passes through.
 */
export class Connection implements Channel {
  readonly #controller = new StreamController(this);
  readonly #session: ServerSession;
  readonly #options: ConnectionOptions;
  readonly #transport: Transport;
  #reading: "idle" | "busy" | "ended" = "busy";
  #isWriteEnded = false;
  #failure: { error: unknown } | undefined;
  #rejectHandshake: (error: unknown) => void = ignore;
  /** For each batch that the client's stream has yet to take, a promise of that. Oldest first. */
  readonly #sending: Promise<void>[] = [];
  #sendingSize = 0;
  #charged = 0;

  constructor(stream: ByteStream, session: ServerSession, options: ConnectionOptions) {
    this.#session = session;
    this.#options = options;
    this.#transport = new Transport(stream);
    // What came before a reset is still read, and the reader then meets the error by itself.
    this.#transport.channel.writeClosed.catch((error) => this.#failWriting(error));
    this.#transport.channel.readClosed.catch((error) => {
      const hasUnread = this.#reading === "busy" || !session.isBetweenMessages;
      if (this.#reading === "ended" || !hasUnread) this.reset(error);
    });
  }

  /** Gives the plain streams, once the handshake is over. */
  async handshake(): Promise<ByteStream> {
    const { clock, handshakeTimeoutMs } = this.#options;
    const cancelTimer = clock.schedule(handshakeTimeoutMs, () => {
      this.#reportLimit("handshakeTimeoutMs");
      this.reset(new NetworkError("timeout", `No TLS handshake in ${handshakeTimeoutMs} ms`));
    });
    try {
      const event = await new Promise((resolve, reject) => {
        this.#rejectHandshake = reject;
        this.#nextEvent().then(resolve, reject);
      });
      if (!event) throw new NetworkError("reset", LEFT_EARLY);
    } catch (error) {
      this.reset(error);
    }
    cancelTimer();
    if (this.#failure) throw this.#failure.error;
    return this.#controller.stream;
  }

  async read(): Promise<Uint8Array | undefined> {
    try {
      const event = await this.#nextEvent();
      if (typeof event === "object") return event;
      const mayEndBare = this.#options.requireCloseNotify === false;
      const isClean = event === "end" || (mayEndBare && this.#session.isBetweenMessages);
      if (!isClean) throw new NetworkError("reset", "The client's TLS ended without close_notify");
      this.#reading = "ended";
      this.#charge();
      // RFC 8446 §6.1: what follows close_notify is ignored.
      this.#transport.drain().catch((error) => this.reset(error));
    } catch (error) {
      this.reset(error);
      throw error;
    }
  }

  async write(chunk: Uint8Array): Promise<void> {
    try {
      for (let at = 0; at < chunk.length; at += BATCH_SIZE) {
        this.#sendBatch(chunk.subarray(at, at + BATCH_SIZE));
        while (this.#sendingSize >= SEND_WINDOW) await this.#sending[0];
      }
    } catch (error) {
      // If only the way out has broken, what has already come in can still be read.
      if (!this.#isWriteEnded) this.reset(error);
      throw error;
    }
  }

  closeWrite(): Promise<void> {
    this.#session.sendAlert("close_notify");
    this.#flush();
    this.#isWriteEnded = true;
    this.#charge();
    return this.#transport.close();
  }

  /** Errors both plain streams, and resets the client's, after any alert and any data under way. */
  reset(error: unknown): void {
    if (this.#failure) return;
    this.#failure = { error };
    const transport = this.#transport;
    const { clock } = this.#options;
    if (this.#session.hasRefused && !this.#isWriteEnded) {
      this.#flush();
      transport.resetAfter(Promise.all([transport.close(), transport.drain()]), clock, error);
    } else if (this.#sending.length > 0) transport.resetAfter(transport.flushed, clock, error);
    else transport.channel.reset(error);
    this.#rejectHandshake(error);
    this.#controller.failReading(error);
    this.#failWriting(error);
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
      const chunk = await this.#transport.channel.read();
      if (!chunk) return;
      this.#session.receive(chunk);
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
    const { memory } = this.#options;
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
    Promise.resolve(limit).then(this.#options.onLimit).catch(ignore);
  }

  #failWriting(error: unknown): void {
    this.#controller.failWriting(error);
    this.#isWriteEnded = true;
    this.#tryCharge();
  }
}
