import { type Clock, systemClock } from "../../internal/clock.ts";
import { checkOptions, checkRange } from "../../internal/checks.ts";
import { ignore, NetworkError } from "../../internal/errors.ts";
import type { ByteStream } from "../../internal/streams.ts";
import { pack, type Send, sendStreamed } from "../_send_body.ts";
import { type BodyReader, HttpError, type HttpEvent, type ResponseHead } from "../message.ts";
import type { ParserOptions } from "../message_parser.ts";
import { ResponseParser } from "../parsers.ts";
import { type OutgoingRequest, prepareRequest } from "./_request.ts";
import { endsConnection, IncomingBody, toResponse } from "./_response.ts";

const STATUSES_WITHOUT_BODY = [204, 205, 304];
/** RFC 9110 §10.1.1: a server may not know `Expect`, so a body does not wait for its 100 for long. */
const CONTINUE_TIMEOUT_MS = 1000;

/** Options of {@linkcode HttpClient}. */
export interface HttpClientOptions extends ParserOptions {
  /** How much of a body is read ahead. A larger one holds up later responses. Default: 1 MiB. */
  maxBufferSize?: number;
  /** The source of timers. */
  clock?: Clock;
}

/** A request on its way, and its response on the way back. */
interface Call {
  request: OutgoingRequest;
  /** Present while the request's body waits for a 100: says whether to send it. */
  proceed?: (sendsBody: boolean) => void;
  responseBody?: IncomingBody;
  resolve(response: Response): void;
  reject(reason: unknown): void;
}

/**
 * A client on one connection. Requests made before earlier ones are answered are pipelined.
 * It follows no redirect, decodes no content coding and retries nothing.
 */
export class HttpClient {
  readonly #reader: ReadableStreamDefaultReader<Uint8Array>;
  readonly #writer: WritableStreamDefaultWriter<Uint8Array>;
  readonly #parser: ResponseParser;
  readonly #maxBufferSize: number;
  readonly #clock: Clock;
  readonly #calls = new Set<Call>();
  #sending: Promise<void> = Promise.resolve();
  #receiving: Promise<void> = Promise.resolve();
  #upload?: BodyReader;
  #closing = false;
  #failed = false;

  /** Takes over `stream`. */
  constructor(stream: ByteStream, options: HttpClientOptions = {}) {
    checkOptions(options, { maxHeadSize: "any", maxBufferSize: "any", clock: "object" });
    const { maxHeadSize, maxBufferSize = 1 << 20, clock = systemClock } = options;
    this.#maxBufferSize = checkRange("maxBufferSize", maxBufferSize, 0, Infinity);
    this.#clock = clock;
    this.#parser = new ResponseParser({ maxHeadSize });
    this.#reader = stream.readable.getReader();
    this.#writer = stream.writable.getWriter();
  }

  /**
   * Sends a request, like the global `fetch`; a bare path goes to the host "localhost". Aborting
   * it, or cancelling a long body, resets the connection, as HTTP/1.1 has no other way to stop.
   */
  fetch(input: string | URL | Request, init: RequestInit = {}): Promise<Response> {
    return new Promise((resolve, reject) => {
      const signal = init.signal ?? (input instanceof Request ? input.signal : undefined);
      signal?.throwIfAborted();
      if (this.#closing) throw closedError();
      const request = prepareRequest(input, init);
      const call: Call = { request, resolve, reject };
      this.#closing = request.closesConnection;
      this.#calls.add(call);
      this.#parser.expect(request.method);

      const fail = (reason: unknown) => this.#fail(reason);
      const abort = () => fail(signal!.reason);
      signal?.addEventListener("abort", abort);
      this.#sending = this.#sending.then(() => this.#send(call)).catch(fail);
      this.#receiving = this.#receiving.then(() => this.#receive(call)).catch(fail)
        .finally(() => signal?.removeEventListener("abort", abort));
    });
  }

  /** Ends the connection: cleanly if it is idle, and otherwise by a reset that fails what is left. */
  close(): void {
    if (this.#calls.size > 0 || this.#upload) return this.#fail(closedError());
    this.#closing = this.#failed = true;
    // Cancelling the readable would be a reset, so the peer's end is awaited instead.
    this.#writer.close().catch(ignore);
    this.#reader.read().then(({ done }) => done ? undefined : this.#reader.cancel()).catch(ignore);
  }

  async #send(call: Call): Promise<void> {
    const { request } = call;
    const { writer } = request;
    const body = await request.openBody();
    const isStreamed = "read" in body;
    const length = isStreamed ? request.length : body.length;
    if (isStreamed) this.#upload = body;
    if (this.#failed) throw closedError();

    const sendsHeadFirst = request.expectsContinue && length !== 0;
    if (sendsHeadFirst) {
      this.#write([writer.head(length)], false);
      if (!await this.#awaitContinue(call)) return;
    }
    if (isStreamed) await sendStreamed(writer, body, length, this.#write, sendsHeadFirst);
    else if (sendsHeadFirst) await this.#write([body], true);
    else await this.#write(pack([writer.head(length), body]), true);
    this.#upload = undefined;
  }

  /** A failed write is left for the reading side to find, as a response may have come first. */
  readonly #write: Send = (chunks) => {
    const writes = chunks.map((chunk) => this.#writer.write(chunk));
    return Promise.all(writes).then(ignore, (error) => this.#upload?.cancel(error).catch(ignore));
  };

  /** Says whether the request's body is to be sent. */
  async #awaitContinue(call: Call): Promise<boolean> {
    const cancelTimer = this.#clock.schedule(CONTINUE_TIMEOUT_MS, () => call.proceed?.(true));
    const sendsBody = await new Promise<boolean>((resolve) => call.proceed = resolve);
    cancelTimer();
    call.proceed = undefined;
    return sendsBody;
  }

  async #receive(call: Call): Promise<void> {
    if (this.#failed) return;
    const { method, url, closesConnection } = call.request;
    const head = await this.#readFinalHead(call);
    const { framing } = this.#parser;
    // After a body that was announced and never sent, the server cannot find the next request.
    const isBodyUnsent = call.proceed !== undefined;
    const isLast = closesConnection || isBodyUnsent || method === "CONNECT" ||
      endsConnection(head, framing);
    this.#closing ||= isLast;
    call.proceed?.(false);

    if (method !== "HEAD" && !STATUSES_WITHOUT_BODY.includes(head.status)) {
      // Skipping a short body is cheaper than losing the connection.
      const isShort = typeof framing === "number" && framing <= this.#maxBufferSize;
      call.responseBody = new IncomingBody(this.#maxBufferSize, () => {
        if (!isShort && this.#calls.has(call)) this.#fail(closedError());
      });
    }
    const response = toResponse(head, framing, url, call.responseBody);
    // With no body to wait for, the call is over before its caller can act on the response.
    if (framing !== 0) call.resolve(response);
    while (true) {
      const event = await this.#next();
      if (event.type !== "data") break;
      const room = call.responseBody?.push(event.data);
      if (room) await room;
    }
    this.#calls.delete(call);
    call.responseBody?.end();
    call.resolve(response);
    if (isLast) this.close();
  }

  /** Reads past any interim responses. */
  async #readFinalHead(call: Call): Promise<ResponseHead> {
    while (true) {
      const head = await this.#next() as ResponseHead;
      const { status } = head;
      // A Response can hold neither.
      if (status === 101 || status > 599) throw new HttpError("status", status, 502);
      if (status >= 200) return head;
      if (status === 100) call.proceed?.(true);
      // The interim response's end.
      await this.#next();
    }
  }

  async #next(): Promise<HttpEvent<ResponseHead>> {
    for (let ended = false;;) {
      if (this.#failed) throw closedError();
      const event = this.#parser.next();
      if (event) return event;
      if (ended) throw closedError();
      const { done, value } = await this.#reader.read();
      if (done) this.#parser.end();
      else this.#parser.feed(value);
      ended = done;
    }
  }

  #fail(reason: unknown): void {
    this.#closing = this.#failed = true;
    for (const call of this.#calls) {
      call.proceed?.(false);
      call.reject(reason);
      call.responseBody?.fail(reason);
    }
    this.#calls.clear();
    this.#writer.abort(reason).catch(ignore);
    this.#reader.cancel(reason).catch(ignore);
    this.#upload?.cancel(reason).catch(ignore);
  }
}

function closedError(): NetworkError {
  return new NetworkError("closed", "The connection is closed");
}
