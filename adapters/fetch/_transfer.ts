import { type BodyReader, type Exchange, headerList, type Reply } from "../../http/mod.ts";
import { statedLength } from "../../internal/content_length.ts";
import { ignore, messageOf } from "../../internal/errors.ts";
import type { Address } from "../../internal/streams.ts";
import { printable } from "../../internal/text.ts";
import type { DialOptions } from "../../stack/mod.ts";
import { collect, fittedReader, piecesOf, toStream, unread } from "./_body.ts";
import { settleCodings } from "./_coding.ts";
import {
  type Destination,
  findDestination,
  guestLocation,
  hiddenRedirect,
} from "./_destination.ts";
import { endToEnd, requestHeaders } from "./_headers.ts";
import { Refusal } from "./_refusal.ts";
import type { Settings } from "./_settings.ts";

/** An estimate of what a runtime holds for one fetch: its connection, and what it reads ahead. */
const FETCH_SIZE = 256 << 10;
const RELOAD = /^(cache-control|pragma|if-)/i;

/** One request from a guest, carried through fetch and answered. */
export class Transfer {
  readonly #exchange: Exchange;
  readonly #dial: DialOptions;
  readonly #settings: Settings;
  readonly #aborter = new AbortController();
  #charged = 0;
  /** The response's body, once there is one. */
  #source?: BodyReader;
  #cancelTimer?: () => void;
  #stopWaiting?: (reason: unknown) => void;

  constructor(exchange: Exchange, dial: DialOptions, settings: Settings) {
    this.#exchange = exchange;
    this.#dial = dial;
    this.#settings = settings;
    exchange.onAbort = (reason) => this.#abort(reason);
  }

  /** Answers the request, which arrived on a connection to `target`. */
  async run(target: Address): Promise<void> {
    const exchange = this.#exchange;
    const { method } = exchange.head;
    if (/^(CONNECT|TRACE|TRACK)$/i.test(method)) {
      return await exchange.refuse(501, `fetch cannot send ${method}`);
    }
    const url = exchange.url(target);
    try {
      const [response, destination] = await this.#inTime(this.#request(url));
      await exchange.respond(await this.#toReply(response, destination));
    } catch (error) {
      this.#abort(error);
      const { status, message, limit } = error instanceof Refusal
        ? error
        : new Refusal(502, `Cannot fetch ${url.href}: ${explain(error)}`);
      if (limit) this.#dial.onLimit?.(limit);
      // Once the response has begun this throws, which resets the connection.
      await exchange.refuse(status, printable(message));
    } finally {
      if (this.#charged > 0) this.#dial.memory?.release(this.#charged);
    }
  }

  async #request(url: URL): Promise<[Response, Destination]> {
    const destination = await findDestination(url, this.#settings);
    this.#aborter.signal.throwIfAborted();
    this.#charge(FETCH_SIZE);
    const body = this.#exchange.length === 0 ? undefined : await this.#readUpload();
    return [await this.#fetch(destination, body), destination];
  }

  async #readUpload(): Promise<BodyInit | undefined> {
    const exchange = this.#exchange;
    const { length } = exchange;
    const { maxRequestBufferSize: limit, runtime } = this.#settings;
    let start: Uint8Array<ArrayBuffer> | undefined;
    if ((length ?? 0) <= limit) {
      // The wait is now for the guest, which may be paused.
      this.#cancelTimer?.();
      start = await collect(() => exchange.read(), limit, length ?? 0, (n) => this.#charge(n));
      this.#aborter.signal.throwIfAborted();
      this.#startTimer();
      if (start.length <= limit) return start.length > 0 ? start : undefined;
    }
    if (runtime === "browser") {
      const message = `A browser cannot stream an upload, and this one is over ${limit} bytes`;
      throw new Refusal(413, message, "maxRequestBufferSize");
    }
    return toStream(async () => {
      const piece = start ?? await exchange.read();
      start = undefined;
      // An upload that is moving is not a fetch that has stalled.
      if (this.#stopWaiting) this.#startTimer();
      return piece;
    });
  }

  async #fetch(destination: Destination, body: BodyInit | undefined): Promise<Response> {
    const { head, length } = this.#exchange;
    const { fetch, runtime, corsProxy } = this.#settings;
    const { signal } = this.#aborter;
    // Leaving the body out would quietly change the request.
    if (body && /^(GET|HEAD)$/i.test(head.method)) {
      throw new Refusal(501, `fetch cannot send a body with ${head.method}`);
    }
    const isBrowser = runtime === "browser";
    const headers = requestHeaders(head, isBrowser);
    // A browser's manual redirect is opaque, so there it is followed and rebuilt afterwards.
    const redirect = isBrowser ? "follow" : "manual";
    const init: RequestInit = { method: head.method, headers, body, signal, redirect };
    if (isBrowser) {
      // The guest's own way to ask for a fresh copy would cost a preflight. This one does not.
      const cache = head.headers.some(([name]) => RELOAD.test(name)) ? "no-cache" : "default";
      // The page's cookies, logins and address are not the guest's.
      Object.assign(init, { credentials: "omit", referrerPolicy: "no-referrer", cache });
    }
    if (body instanceof ReadableStream) {
      if (length) headers.push(["content-length", String(length)]);
      Object.assign(init, { duplex: "half" });
      // Unless redirects are errors, Node keeps a copy of the whole stream to send again.
      if (runtime === "node") Object.assign(init, { redirect: "error", window: null });
    }
    try {
      const response = await fetch(destination.href, init);
      this.#source = runtime === "deno" ? fittedReader(response) : response.body?.getReader();
      if (signal.aborted) this.#abort();
      return response;
    } catch (error) {
      if (!isBrowser || !(error instanceof TypeError) || corsProxy) throw error;
      // A browser does not say why, to keep pages from probing the network.
      throw new Error(`${error.message}. If the site is up, it needs a CORS proxy: see corsProxy`);
    }
  }

  async #toReply(response: Response, destination: Destination): Promise<Reply> {
    const settings = this.#settings;
    const { method, headers: asked } = this.#exchange.head;
    const { status } = response;
    if (status === 0) throw new Error(`the response is ${response.type}`);
    const location = response.redirected && await hiddenRedirect(response, destination, settings);
    if (location) {
      this.#abort();
      // The request has had its effect, so the guest must not repeat it at the new place.
      const status = /^(GET|HEAD|POST)$/.test(method) ? 302 : 303;
      return { status, headers: [["Location", location], ["Cache-Control", "no-store"]] };
    }

    const fields = [...response.headers];
    const declared = headerList(fields, "content-encoding").filter((name) => name !== "identity");
    const headers = endToEnd(fields).filter((field) => {
      if (field[0] === "location") field[1] = guestLocation(field[1], destination, settings);
      return field[0] !== "content-encoding";
    });
    const source = method === "HEAD" || status === 204 || status === 304 ? undefined : this.#source;
    const content = { body: source!, codings: [...declared] };
    if (declared.length > 0) {
      if (source) await settleCodings(content, response, asked, settings.runtime);
      else content.codings = [];
    }
    if (content.codings.length > 0) headers.push(["content-encoding", content.codings.join(", ")]);
    const isRecoded = content.codings.length < declared.length;
    if (isRecoded && status === 206) throw new Error("the range is of compressed bytes");

    const reply: Reply = {
      status,
      // Node turns bytes above ASCII into characters that cannot be sent.
      reason: response.statusText.replace(/[^ -~\x80-\xff]/g, "?"),
      headers,
      body: source ? content.body : this.#source,
      length: isRecoded ? undefined : trueLength(response, settings),
    };
    if (source && reply.length === undefined && settings.maxResponseBufferSize > 0) {
      const limit = settings.maxResponseBufferSize;
      // These never end, and are useless late.
      const type = response.headers.get("content-type") ?? "";
      if (/^(text\/event-stream|multipart\/x-mixed-replace)/i.test(type)) return reply;
      const start = await collect(piecesOf(content.body), limit, 0, (n) => this.#charge(n));
      reply.body = start.length <= limit ? start : unread(start, content.body);
    }
    return reply;
  }

  /** Waits for a user's fetch or resolver, which is not trusted to settle or to obey a signal. */
  async #inTime<T>(work: Promise<T>): Promise<T> {
    try {
      return await new Promise<T>((resolve, reject) => {
        this.#stopWaiting = reject;
        this.#startTimer();
        work.then(resolve, reject);
      });
    } finally {
      this.#cancelTimer?.();
      this.#stopWaiting = undefined;
    }
  }

  #startTimer(): void {
    const { clock, fetchTimeoutMs } = this.#settings;
    this.#cancelTimer?.();
    this.#cancelTimer = clock.schedule(fetchTimeoutMs, () => {
      this.#abort(new Refusal(504, `No response in ${fetchTimeoutMs} ms`, "fetchTimeoutMs"));
    });
  }

  #abort(reason?: unknown): void {
    this.#stopWaiting?.(reason);
    this.#source?.cancel(reason).catch(ignore);
    this.#aborter.abort(reason);
  }

  #charge(bytes: number): void {
    if (this.#dial.memory?.reserve(bytes) === false) {
      throw new Refusal(503, "The gateway has no memory left for this request", "maxMemorySize");
    }
    this.#charged += bytes;
  }
}

/** The Content-Length of a response that was not recoded, where that can be known to be true. */
function trueLength(
  { headers, type, status }: Response,
  { runtime }: Settings,
): number | undefined {
  // Across origins a browser shows the length and hides the coding. A range never has a coding.
  const hidesCoding = type === "cors" || (runtime === "browser" && type !== "basic");
  const isKnown = !hidesCoding || status === 206 || headers.has("content-encoding");
  if (isKnown && !headers.has("transfer-encoding")) return statedLength(headers);
}

/** Runtimes say only "fetch failed", and keep the reason in the cause. */
function explain(error: unknown): string {
  const cause = (error as Error | undefined)?.cause;
  const detail = cause instanceof AggregateError ? cause.errors[0] : cause;
  return messageOf(error) + (detail ? `: ${messageOf(detail)}` : "");
}
