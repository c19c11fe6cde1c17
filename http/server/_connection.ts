import { systemClock } from "../../internal/clock.ts";
import { checkRange, ignore, NetworkError } from "../../internal/errors.ts";
import type { ByteStream } from "../../internal/streams.ts";
import { encodeLatin1 } from "../_syntax.ts";
import type { ExchangeOptions } from "./connect_to_handler.ts";
import { HttpError, type HttpEvent, type RequestHead } from "../message.ts";
import { RequestParser } from "../parsers.ts";

/** Input up to this size is part of what any connection costs, and is not charged. */
const FREE_INPUT_SIZE = 4096;
const FIRST_PROBE_MS = 20;

/** A server's end of a connection: request events in, bytes out, with back-pressure both ways. */
export class Connection {
  /** The client's end. */
  readonly stream: ByteStream;
  readonly parser: RequestParser;
  readonly options: ExchangeOptions;
  /** Why no more can be read, if the client is at fault or over a limit. */
  inputError?: HttpError;
  /** Why the connection was reset, if it was. */
  failure?: NetworkError;
  onFailure?: (reason: NetworkError) => void;
  /** Bytes that may go out ahead of any next send. Unset inside a body that allows none. */
  spare?: string = "";
  /** Whether what is unread lies beyond the request being answered. */
  pipelining = false;
  /** Whether the client has finished sending. Some of that may still be unread. */
  inputEnded = false;
  readonly #maxPipelinedSize: number;
  #output!: ReadableStreamDefaultController<Uint8Array>;
  #input!: WritableStreamDefaultController;
  #closed = false;
  #seemsGone = false;
  #charged = 0;
  #waiters: (() => void)[] = [];
  #cancelProbe?: () => void;

  constructor(options: ExchangeOptions) {
    const { maxPipelinedSize = 65536 } = this.options = options;
    this.#maxPipelinedSize = checkRange("maxPipelinedSize", maxPipelinedSize, 1, 2 ** 30);
    this.parser = new RequestParser(options);
    this.stream = {
      readable: new ReadableStream({
        start: (controller) => void (this.#output = controller),
        pull: () => this.#wake(),
        cancel: (reason) => this.reset(reason),
      }),
      writable: new WritableStream({
        start: (controller) => void (this.#input = controller),
        write: (bytes) => this.#receive(bytes),
        close: () => {
          this.inputEnded = true;
          this.parser.end();
          this.#seemsGone = this.spare === undefined;
          if (!this.#closed) this.#probe(FIRST_PROBE_MS);
          this.#wake();
        },
        abort: (reason) => this.reset(reason),
      }),
    };
  }

  /** Gives an event if one is ready. */
  poll(): HttpEvent<RequestHead> | undefined {
    const error = this.failure ?? this.inputError;
    if (error) throw error;
    const wasFull = this.#isFull();
    let event;
    try {
      event = this.parser.next();
    } catch (error) {
      const { status } = this.inputError = error as HttpError;
      if ([413, 414, 431].includes(status)) this.#count("maxHeadSize");
      throw error;
    }
    this.#charge();
    if (wasFull) this.#wake();
    return event;
  }

  /** Makes reading fail because of the named limit. */
  refuse(limit: string, error: HttpError): void {
    if (!this.inputError) this.#count(limit);
    this.inputError ??= error;
    this.#wake();
  }

  #count(limit: string): void {
    notify(this.options.onLimit, limit);
  }

  send(chunks: Uint8Array[]): Promise<void> | undefined {
    if (this.#closed) return;
    this.#seemsGone = false;
    for (const chunk of chunks) this.#output.enqueue(chunk);
    if (this.#output.desiredSize! <= 0) return this.#drain();
  }

  /** Ends the output, but keeps taking input: a reset could destroy the reply (RFC 9112 §9.6). */
  close(): void {
    if (this.#closed) return;
    this.#output.close();
    this.#stop();
  }

  reset(cause?: unknown): void {
    if (this.failure) return;
    const failure = this.failure = new NetworkError("reset", "The connection was reset", { cause });
    this.#output.error(failure);
    this.#input.error(failure);
    this.#stop();
    this.onFailure?.(failure);
  }

  #stop(): void {
    if (!this.#closed) notify(this.options.onClose, undefined);
    this.#closed = true;
    this.#cancelProbe?.();
    this.parser.takeUnread();
    this.#charge();
    this.#wake();
  }

  #receive(bytes: Uint8Array): Promise<void> | undefined {
    if (this.#closed || this.inputError) return;
    this.parser.feed(bytes);
    this.#charge();
    this.#wake();
    if (this.#isFull()) return this.#holdInput();
  }

  /** An unfinished head is bounded by its own limit, and can only be finished by more input. */
  #isFull(): boolean {
    return !this.#closed && !this.inputError && this.parser.unreadSize >= this.#maxPipelinedSize;
  }

  async #holdInput(): Promise<void> {
    // The sink's abort() is not called while a write is pending, but its signal fires.
    const { signal } = this.#input;
    signal.onabort = () => queueMicrotask(() => this.reset(signal.reason));
    if (this.pipelining) this.#count("maxPipelinedSize");
    while (this.#isFull()) await this.change();
  }

  async #drain(): Promise<void> {
    while (!this.#closed && this.#output.desiredSize! <= 0) await this.change();
  }

  #charge(): void {
    const { memory } = this.options;
    const held = this.#closed ? 0 : Math.max(0, this.parser.bufferedSize - FREE_INPUT_SIZE);
    const more = held - this.#charged;
    if (!memory || more === 0) return;
    if (more < 0) memory.release(-more);
    else if (!memory.reserve(more)) {
      return this.refuse("maxMemorySize", new HttpError("size for the memory left", held, 503));
    }
    this.#charged = held;
  }

  /**
   * A client that half-closed and one that hung up both send FIN, but only the second answers a
   * byte with a reset. So while a reply is awaited, spare bytes go out at growing intervals.
   * With none to spare, timing decides: a half-close follows the request, so a FIN that came in
   * the middle of a body which then stays silent is taken for a hang-up.
   */
  #probe(delayMs: number): void {
    this.#cancelProbe = (this.options.clock ?? systemClock).schedule(delayMs, () => {
      if (this.#seemsGone && delayMs > 1000 && this.#output.desiredSize! > 0) return this.reset();
      if (this.spare) this.#output.enqueue(encodeLatin1(this.spare[0]));
      this.spare &&= this.spare.slice(1);
      this.#probe(delayMs * 4);
    });
  }

  /** Resolves when input arrives, output drains or the connection ends. */
  change(): Promise<void> {
    return new Promise((resolve) => this.#waiters.push(resolve));
  }

  #wake(): void {
    while (this.#waiters.length > 0) this.#waiters.pop()!();
  }
}

/** Calls a listener, whose own fault has nowhere to go and must not end the connection. */
export function notify<T>(listener: ((value: T) => void) | undefined, value: T): void {
  (async () => await listener?.(value))().catch(ignore);
}
