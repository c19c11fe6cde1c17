import { EMPTY } from "../../internal/bytes.ts";
import { type Clock, systemClock } from "../../internal/clock.ts";
import { ignore, NetworkError } from "../../internal/errors.ts";
import type { ByteStream } from "../../internal/streams.ts";
import { pack, type Send, sendStreamed } from "../_send.ts";
import { statedLength, withHeaders } from "../_web.ts";
import {
  type BodyReader,
  headerList,
  HttpError,
  type HttpEvent,
  isPersistent,
  type ResponseHead,
} from "../message.ts";
import type { ParserOptions } from "../message_parser.ts";
import { ResponseParser } from "../parsers.ts";
import { RequestWriter } from "../writers.ts";

/** RFC 9110 §10.1.1: a server may not know `Expect`, so a body does not wait for its 100 for long. */
const CONTINUE_TIMEOUT_MS = 1000;

/** Options of {@linkcode HttpClient}. */
export interface HttpClientOptions extends ParserOptions {
  /** How much of a body is read ahead. A larger one holds up later responses. Default: 1 MiB. */
  maxBufferSize?: number;
  /** The source of timers. */
  clock?: Clock;
}

/** A request on its way, as the reading side sees it. */
interface Call {
  url: URL;
  method: string;
  /** Whether the connection ends with this call. */
  isLast: boolean;
  /** Present while the body waits for a 100: says whether to send it. */
  proceed?: (send: boolean) => void;
  resolve(response: Response): void;
  /** Fails the response or, once that is out, its body. */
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
  readonly #options: HttpClientOptions;
  readonly #calls = new Set<Call>();
  #sending: Promise<void> = Promise.resolve();
  #receiving: Promise<void> = Promise.resolve();
  #upload?: BodyReader;
  #closing = false;
  #failed = false;

  /** Takes over `stream`. */
  constructor(stream: ByteStream, options: HttpClientOptions = {}) {
    this.#parser = new ResponseParser(this.#options = options);
    this.#reader = stream.readable.getReader();
    this.#writer = stream.writable.getWriter();
  }

  /**
   * Sends a request, like the global `fetch`; a bare path goes to the host "localhost". Aborting
   * it, or cancelling a long body, resets the connection, as HTTP/1.1 has no other way to stop.
   */
  fetch(input: string | URL | Request, init: RequestInit = {}): Promise<Response> {
    return new Promise((resolve, reject) => {
      const request = input instanceof Request ? input : undefined;
      const url = new URL(request?.url ?? String(input), "http://localhost");
      const method = (init.method ?? request?.method ?? "GET")
        .replace(/^(get|head|post|put|delete|options)$/i, (name) => name.toUpperCase());
      const signal = init.signal ?? request?.signal;
      signal?.throwIfAborted();
      if (this.#closing) throw closedError();

      const source = init.body ?? request?.body;
      const content = new Response(source);
      const headers = new Headers(init.headers ?? request?.headers);
      const host = headers.get("host") ?? url.host;
      const type = content.headers.get("content-type");
      if (type && !headers.has("content-type")) headers.set("content-type", type);
      headers.delete("host");
      const fields = [...headers];
      // RFC 9110 §7.2: Host goes first.
      fields.unshift(["host", host]);
      const target = method === "CONNECT" ? url.host : url.pathname + url.search;
      const writer = new RequestWriter({ method, target, headers: fields });

      const isLast = this.#closing = headerList(fields, "connection").includes("close");
      const call: Call = { url, method, isLast, resolve, reject };
      const waits = headerList(fields, "expect").includes("100-continue");
      const fail = (reason: unknown) => this.#fail(reason);
      const abort = () => fail(signal!.reason);
      signal?.addEventListener("abort", abort);
      this.#calls.add(call);
      this.#parser.expect(method);
      this.#sending = this.#sending.then(async () => {
        const body = source instanceof ReadableStream
          ? source.getReader()
          : source
          ? new Uint8Array(await content.arrayBuffer())
          : EMPTY;
        await this.#sendRequest(call, writer, body, statedLength(headers), waits);
      }).catch(fail);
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

  async #sendRequest(
    call: Call,
    writer: RequestWriter,
    body: Uint8Array | BodyReader,
    length: number | undefined,
    waits: boolean,
  ): Promise<void> {
    const { clock = systemClock } = this.#options;
    const isStreamed = "read" in body;
    if (isStreamed) this.#upload = body;
    else length = body.length;
    if (this.#failed) throw closedError();
    // A failed write is left for the reading side to find, as a response may have come first.
    const send: Send = (chunks) => {
      const writes = chunks.map((chunk) => this.#writer.write(chunk));
      return Promise.all(writes).then(ignore, (error) => this.#upload?.cancel(error).catch(ignore));
    };
    waits &&= length !== 0;
    if (waits) {
      const answer = new Promise<boolean>((resolve) => call.proceed = resolve);
      const cancelTimer = clock.schedule(CONTINUE_TIMEOUT_MS, () => call.proceed?.(true));
      send([writer.head(length)], false);
      const proceeds = await answer;
      cancelTimer();
      call.proceed = undefined;
      if (!proceeds) return;
    }
    if (isStreamed) await sendStreamed(writer, body, length, send, waits);
    else await send(waits ? [body] : pack([writer.head(length), body]), true);
    this.#upload = undefined;
  }

  async #receive(call: Call): Promise<void> {
    if (this.#failed) return;
    let head: ResponseHead;
    do {
      head = await this.#next() as ResponseHead;
      if (head.status === 101 || head.status > 599) throw new HttpError("status", head.status, 502);
      if (head.status === 100) call.proceed?.(true);
    } while (head.status < 200 && await this.#next());

    const { status, reason, headers } = head;
    const { framing } = this.#parser;
    // RFC 9112 §6.1 and §6.3: Transfer-Encoding overrides a length, and such a peer is not trusted.
    const fields = headers.filter(([name]) => {
      return typeof framing === "number" || name.toLowerCase() !== "content-length";
    });
    call.isLast ||= !isPersistent(head) || framing === "close" || call.proceed !== undefined ||
      fields.length < headers.length || (framing === "chunked" && head.version === "1.0") ||
      call.method === "CONNECT";
    this.#closing ||= call.isLast;
    call.proceed?.(false);

    const { maxBufferSize = 1 << 20 } = this.#options;
    let output: ReadableStreamDefaultController<Uint8Array> | undefined;
    let wake = ignore;
    const hasBody = call.method !== "HEAD" && ![204, 205, 304].includes(status);
    const body = !hasBody ? null : new ReadableStream<Uint8Array>({
      start: (controller) => void (output = controller),
      pull: () => wake(),
      cancel: () => {
        output = undefined;
        wake();
        // Skipping a short body is cheaper than losing the connection.
        const isShort = typeof framing === "number" && framing <= maxBufferSize;
        if (!isShort && this.#calls.has(call)) this.#fail(closedError());
      },
    }, { highWaterMark: maxBufferSize + 1, size: (chunk) => chunk.length });
    const response = new Response(body, { status, statusText: reason, headers: fields });
    Object.defineProperty(withHeaders(response, fields), "url", { value: call.url.href });
    // With no body to wait for, the call is over before its caller can act on the response.
    if (framing !== 0) call.resolve(response);
    const { reject } = call;
    call.reject = (error) => {
      reject(error);
      output?.error(error);
      output = undefined;
      wake();
    };
    for (let event; (event = await this.#next()).type === "data";) {
      output?.enqueue(event.data);
      if (output && output.desiredSize! <= 0) await new Promise<void>((resolve) => wake = resolve);
    }
    this.#calls.delete(call);
    output?.close();
    call.resolve(response);
    if (call.isLast) this.close();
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
