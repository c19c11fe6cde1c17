import type { BodyReader, Exchange, Reply } from "../../http/mod.ts";
import { ignore } from "../../internal/errors.ts";
import { BODILESS_METHOD, FORBIDDEN_METHOD, SAFE_METHOD } from "../../internal/http_methods.ts";
import { collect, toStream } from "../../internal/pieces.ts";
import type { RequestEvent } from "../../stack/mod.ts";
import { FETCH_SIZE, type Fetched } from "./body.ts";
import type { RequestContext } from "./config.ts";
import { type Destination, findDestination } from "./destination.ts";
import { describeFailure, isShutdown, outOfMemory, Refusal } from "./failure.ts";
import { endToEnd, without } from "./headers.ts";
import { lacksContentRange, restoreContentRange } from "./ranges.ts";
import { guestLocation, locationToShow, redirectReply, refuseUnseenRedirect } from "./redirects.ts";
import { toReply, trueLength } from "./reply.ts";
import { type OutgoingRequest, send } from "./send.ts";

/** Fields that fetch sets itself, or that the server has acted on. */
const NOT_FORWARDED = /^(host|expect)$/i;

/** One request from a guest: carried, answered and reported, within its time and memory. */
export class Transfer {
  readonly #exchange: Omit<Exchange, "tunnel">;
  readonly #context: RequestContext;
  readonly #url: URL;
  readonly #event: RequestEvent;
  #aborter = new AbortController();
  #charged = 0;
  /** Whether it goes on for the request's sake, with the guest gone. */
  #isAbandoned = false;
  /** The response's body, once there is one. */
  #source?: BodyReader;
  #cancelTimer?: () => void;
  #stopWaiting?: (reason: unknown) => void;

  constructor(exchange: Omit<Exchange, "tunnel">, context: RequestContext) {
    this.#exchange = exchange;
    this.#context = context;
    this.#url = exchange.url(context.target);
    this.#event = { method: exchange.head.method, url: this.#url.href };
    exchange.onAbort = (reason) => this.#onReset(reason);
  }

  /** Fetches what the request names, and responds. */
  run(): Promise<void> {
    return this.#settle(async () => {
      const [fetched, destination] = await this.#inTime(this.#fetch());
      if (this.#isAbandoned) throw new Error("the guest has gone");
      const reply = await this.#toReply(fetched, destination);
      this.#event.status = reply.status;
      await this.#exchange.respond(reply);
    });
  }

  /** Lets `open` turn the connection into a tunnel. It gives what there is to report. */
  runTunnel(
    open: (url: URL, signal: AbortSignal) => Promise<Partial<RequestEvent> | void>,
  ): Promise<void> {
    return this.#settle(async () => {
      Object.assign(this.#event, await this.#inTime(open(this.#url, this.#aborter.signal)));
    });
  }

  abort(reason?: unknown): void {
    this.#context.config.abandoned.forget(this);
    this.#isAbandoned = false;
    this.#stopWaiting?.(reason);
    this.#source?.cancel(reason).catch(ignore);
    this.#aborter.abort(reason);
  }

  /** Runs `work`, tells the guest if that fails, and reports how the request ended. */
  async #settle(work: () => Promise<void>): Promise<void> {
    const { dial } = this.#context;
    const event = this.#event;
    try {
      await work();
    } catch (error) {
      this.abort(error);
      const { status, message, cause, limit } = describeFailure(error, this.#url);
      event.cause ??= cause;
      if (limit) dial.onLimit?.(limit);
      // Once the response has begun this throws, which resets the connection.
      await this.#exchange.refuse(status, message, cause);
    } finally {
      this.#releaseMemory();
      if (event.status || event.cause) dial.onRequest?.(event);
    }
  }

  async #fetch(): Promise<[Fetched, Destination]> {
    const { config, dial } = this.#context;
    const { head, length } = this.#exchange;
    const { method } = head;
    const { signal } = this.#aborter;
    if (FORBIDDEN_METHOD.test(method)) throw new Refusal(501, `fetch cannot send ${method}`);
    const mayRepeat = SAFE_METHOD.test(method) && length === 0;
    const destination = await findDestination(this.#url, this.#context, mayRepeat);
    signal.throwIfAborted();
    const held = config.held.take(dial, this.#url.href, head);
    this.#source = held?.body;
    this.#charge(FETCH_SIZE);
    const body = length === 0 ? undefined : await this.#readUpload();
    // Leaving the body out would quietly change the request.
    if (body && BODILESS_METHOD.test(method)) {
      throw new Refusal(501, `fetch cannot send a body with ${method}`);
    }
    const headers = without(endToEnd(head.headers), NOT_FORWARDED);
    const request = { method, headers, body, length, signal };
    const fetched = held ?? await send(request, destination, config);
    const { response, droppedHeaders } = fetched;
    this.#source = fetched.body;
    if (response.status) this.#event.status = response.status;
    if (droppedHeaders?.length) this.#event.droppedHeaders = droppedHeaders;
    if (signal.aborted) this.abort();
    return [fetched, destination];
  }

  async #readUpload(): Promise<OutgoingRequest["body"]> {
    const { length } = this.#exchange;
    const { maxRequestBufferSize: limit, runtime } = this.#context.config;
    let start: Uint8Array<ArrayBuffer> | undefined;
    if ((length ?? 0) <= limit) {
      const read = () => this.#exchange.read();
      start = await this.#untimed(collect(read, limit, length ?? 0, (n) => this.#charge(n)));
      this.#aborter.signal.throwIfAborted();
      if (start.length <= limit) return start.length > 0 ? start : undefined;
    }
    if (runtime === "browser") {
      const message = `A browser cannot stream an upload, and this one is over ${limit} bytes`;
      throw new Refusal(413, message, "maxRequestBufferSize");
    }
    return toStream(async () => {
      const piece = start ?? await this.#untimed(this.#exchange.read());
      start = undefined;
      return piece;
    });
  }

  async #toReply(fetched: Fetched, destination: Destination): Promise<Reply> {
    const { response } = fetched;
    const { head } = this.#exchange;
    const context = this.#context;
    if (response.type === "opaqueredirect") throw refuseUnseenRedirect(destination, context);
    if (response.status === 0) throw new Error(`the response is ${response.type}`);
    const shown = response.redirected && !fetched.isHeld &&
      await this.#inTime(locationToShow(response, head.method, destination, context));
    // Our proxy's server knows no guest to hold a response for.
    if (shown && context.dial.guest) return this.#showRedirect(shown, fetched);

    const reply = await toReply(fetched, head, context.config, (n) => this.#charge(n));
    const location = reply.headers.find(([name]) => name === "location");
    if (location) location[1] = guestLocation(location[1], destination, context);
    if (reply.status === 206 && lacksContentRange(response)) {
      const range = new Headers(head.headers).get("range") ?? "";
      restoreContentRange(reply, range, await this.#inTime(this.#fileSize(response, destination)));
    }
    return reply;
  }

  /** Sends the guest to where the fetch has already been, and keeps the response for it there. */
  #showRedirect(location: string, fetched: Fetched): Reply {
    const { config, dial } = this.#context;
    const { method, headers } = this.#exchange.head;
    // Fetch sends no credentials to another origin.
    const isSameOrigin = new URL(location).origin === this.#url.origin;
    const answered = {
      method: method === "HEAD" ? method : "GET",
      headers: isSameOrigin ? headers : without(headers, /^authorization$/i),
    };
    this.#releaseMemory();
    if (!config.held.hold(dial, location, answered, { ...fetched, isHeld: true })) {
      throw outOfMemory();
    }
    // The fetch is no longer this transfer's to abort.
    this.#source = undefined;
    this.#aborter = new AbortController();
    return redirectReply(location, method);
  }

  /** Asks by HEAD for the length of the file of which `part` is a range. */
  async #fileSize(part: Response, destination: Destination): Promise<number | undefined> {
    const { config } = this.#context;
    const headers = without(endToEnd(this.#exchange.head.headers), /^(host|range|if-.*)$/i);
    const request = { method: "HEAD", headers, signal: this.#aborter.signal };
    const whole = await send(request, { ...destination }, config).catch(ignore);
    if (!whole) return;
    whole.body?.cancel().catch(ignore);
    const { status, url, headers: fields } = whole.response;
    const isWhole = status === 200 || (status === 206 && whole.isRangeAdded);
    const isSameFile = url === part.url &&
      fields.get("last-modified") === part.headers.get("last-modified");
    if (isWhole && isSameFile) return trueLength(whole, config);
  }

  /**
   * The guest was told that its bytes arrived, so a request that changes something goes on until
   * the origin answers. If its body was cut, reading that will end it.
   */
  #onReset(reason: Error): void {
    const { method } = this.#exchange.head;
    const isClosing = isShutdown(reason);
    this.#event.cause ??= isClosing ? "the gateway closed" : "the guest hung up";
    const isOver = this.#event.status || this.#aborter.signal.aborted || isClosing;
    if (isOver || method === "CONNECT" || SAFE_METHOD.test(method)) return this.abort(reason);
    this.#isAbandoned = true;
    this.#charge(0);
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

  /** Waits for the guest, which may be paused. The time allowed for the fetch then starts afresh. */
  async #untimed<T>(work: Promise<T>): Promise<T> {
    this.#cancelTimer?.();
    try {
      return await work;
    } finally {
      if (this.#stopWaiting) this.#startTimer();
    }
  }

  #startTimer(): void {
    const { clock, fetchTimeoutMs } = this.#context.config;
    this.#cancelTimer?.();
    this.#cancelTimer = clock.schedule(fetchTimeoutMs, () => {
      this.abort(new Refusal(504, `No response in ${fetchTimeoutMs} ms`, "fetchTimeoutMs"));
    });
  }

  #charge(bytes: number): void {
    const { dial, config } = this.#context;
    if (bytes > 0 && dial.memory?.reserve(bytes) === false) throw outOfMemory();
    this.#charged += bytes;
    if (!this.#isAbandoned) return;
    // One that still waits for its lookup counts too, or there would be no bound on those.
    const size = Math.max(this.#charged, FETCH_SIZE);
    if (config.abandoned.keep(this, size)) dial.onLimit?.("maxAbandonedSize");
  }

  #releaseMemory(): void {
    if (this.#charged > 0) this.#context.dial.memory?.release(this.#charged);
    this.#charged = 0;
  }
}
