import type { BodyReader, Exchange, Reply } from "../../http/mod.ts";
import { ignore } from "../../internal/errors.ts";
import { SAFE_METHOD } from "../../internal/http_methods.ts";
import { collect, toStream } from "../../internal/pieces.ts";
import type { Address } from "../../internal/streams.ts";
import { printable } from "../../internal/text.ts";
import type { Arrival } from "./_arrival.ts";
import { fittedReader } from "./_body.ts";
import { findDestination } from "./_destination.ts";
import { explain, isShutdown } from "./_failure.ts";
import { hiddenRedirect, refuseUnseenRedirect } from "./_redirects.ts";
import { Refusal } from "./_refusal.ts";
import { type Fetched, redirectReply, toReply } from "./_reply.ts";
import { requestInit, send } from "./_send.ts";

/** An estimate of what a runtime holds for one fetch: its connection, and what it reads ahead. */
const FETCH_SIZE = 256 << 10;

/** One request from a guest, carried through fetch and answered, within its time and memory. */
export class Transfer {
  readonly #exchange: Exchange;
  readonly #arrival: Arrival;
  readonly #url: URL;
  readonly #aborter = new AbortController();
  #charged = 0;
  #isAnswered = false;
  /** Whether it goes on for the request's sake, with the guest gone. */
  #isAbandoned = false;
  /** The response's body, once there is one. */
  #source?: BodyReader;
  #cancelTimer?: () => void;
  #stopWaiting?: (reason: unknown) => void;

  constructor(exchange: Exchange, arrival: Arrival) {
    this.#exchange = exchange;
    this.#arrival = arrival;
    this.#url = exchange.url(arrival.target);
    exchange.onAbort = (reason) => this.#onReset(reason);
  }

  /** Fetches what the request names, and responds. */
  async run(): Promise<void> {
    try {
      const fetched = await this.#inTime(this.#fetch());
      if (this.#isAbandoned) throw new Error("the guest has gone");
      await this.#exchange.respond(await this.#toReply(fetched));
    } catch (error) {
      await this.#refuse(error);
    } finally {
      if (this.#charged > 0) this.#arrival.dial.memory?.release(this.#charged);
    }
  }

  /** Says whether the policy permits what a CONNECT names. If not, it has responded. */
  async permitsTunnel({ hostname, port }: Address): Promise<boolean> {
    try {
      // As https, the port is never changed by an upgrade.
      await this.#inTime(findDestination(new URL(`https://${hostname}:${port}`), this.#arrival));
      return true;
    } catch (error) {
      await this.#refuse(error);
      return false;
    }
  }

  abort(reason?: unknown): void {
    this.#arrival.settings.abandoned.forget(this);
    this.#isAbandoned = false;
    this.#stopWaiting?.(reason);
    this.#source?.cancel(reason).catch(ignore);
    this.#aborter.abort(reason);
  }

  async #fetch(): Promise<Fetched> {
    const { settings } = this.#arrival;
    const { signal } = this.#aborter;
    const destination = await findDestination(this.#url, this.#arrival);
    signal.throwIfAborted();
    this.#charge(FETCH_SIZE);
    const upload = this.#exchange.length === 0 ? undefined : await this.#readUpload();
    const init = requestInit(this.#exchange, upload, signal, settings);
    const response = await send(destination, init, settings);
    this.#isAnswered = true;
    this.#source = settings.runtime === "deno"
      ? fittedReader(response)
      : response.body?.getReader();
    if (signal.aborted) this.abort();
    return { destination, response, body: this.#source };
  }

  async #readUpload(): Promise<BodyInit | undefined> {
    const { length } = this.#exchange;
    const { maxRequestBufferSize: limit, runtime } = this.#arrival.settings;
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

  async #toReply(fetched: Fetched): Promise<Reply> {
    const { response, destination } = fetched;
    const { head } = this.#exchange;
    const arrival = this.#arrival;
    if (response.type === "opaqueredirect") throw refuseUnseenRedirect(destination, arrival);
    if (response.status === 0) throw new Error(`the response is ${response.type}`);
    const location = response.redirected && await hiddenRedirect(response, destination, arrival);
    if (!location) return await toReply(fetched, head, arrival, (n) => this.#charge(n));
    this.abort();
    return redirectReply(location, head.method);
  }

  #refuse(error: unknown): Promise<void> {
    this.abort(error);
    const { status, message, limit } = error instanceof Refusal
      ? error
      : new Refusal(502, `Cannot fetch ${this.#url.href}: ${explain(error)}`);
    if (limit) this.#arrival.dial.onLimit?.(limit);
    // Once the response has begun this throws, which resets the connection.
    return this.#exchange.refuse(status, printable(message));
  }

  /**
   * The guest was told that its bytes arrived, so a request that changes something goes on until
   * the origin answers. If its body was cut, reading that will end it.
   */
  #onReset(reason: Error): void {
    const { method } = this.#exchange.head;
    const isOver = this.#isAnswered || this.#aborter.signal.aborted || isShutdown(reason);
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
    const { clock, fetchTimeoutMs } = this.#arrival.settings;
    this.#cancelTimer?.();
    this.#cancelTimer = clock.schedule(fetchTimeoutMs, () => {
      this.abort(new Refusal(504, `No response in ${fetchTimeoutMs} ms`, "fetchTimeoutMs"));
    });
  }

  #charge(bytes: number): void {
    const { dial, settings } = this.#arrival;
    if (bytes > 0 && dial.memory?.reserve(bytes) === false) {
      throw new Refusal(503, "The gateway has no memory left for this request", "maxMemorySize");
    }
    this.#charged += bytes;
    if (!this.#isAbandoned) return;
    // One that still waits for its lookup counts too, or there would be no bound on those.
    const size = Math.max(this.#charged, FETCH_SIZE);
    if (settings.abandoned.keep(this, size)) dial.onLimit?.("maxAbandonedSize");
  }
}
