import { systemClock } from "../../internal/clock.ts";
import { checkRange, ignore, NetworkError } from "../../internal/errors.ts";
import type { ByteStream } from "../../internal/streams.ts";
import { pack, type Send, sendStreamed } from "../_send_body.ts";
import { encodeLatin1 } from "../_syntax.ts";
import { type BodyReader, HttpError, type HttpEvent, type RequestHead } from "../message.ts";
import { RequestParser } from "../parsers.ts";
import { ResponseWriter } from "../writers.ts";
import { ClientStreams } from "./_client_streams.ts";
import { HangUpProbe, type NextOutput } from "./_hang_up_probe.ts";
import { expectsContinue, refusalReply, wholeResponse } from "./_replies.ts";
import { ConnectionState } from "./_state.ts";
import type { ExchangeOptions, Reply } from "./types.ts";

/** Input up to this size is part of what any connection costs, and is not charged. */
const FREE_INPUT_SIZE = 4096;
const TOO_LARGE_STATUSES = [413, 414, 431];

/** A server's end of a connection: requests in and replies out, with back-pressure both ways. */
export class Connection {
  readonly #state = new ConnectionState();
  readonly #options: ExchangeOptions;
  readonly #maxPipelinedSize: number;
  readonly #parser: RequestParser;
  readonly #client: ClientStreams;
  readonly #probe: HangUpProbe;
  /** The request being answered. */
  #head?: RequestHead;
  #onAbort?: (reason: NetworkError) => void;
  /** The streamed body that is being sent. */
  #replyBody?: BodyReader;
  #charged = 0;
  #waiters: (() => void)[] = [];

  constructor(options: ExchangeOptions) {
    const { maxPipelinedSize = 65536, clock = systemClock } = options;
    this.#options = options;
    this.#maxPipelinedSize = checkRange("maxPipelinedSize", maxPipelinedSize, 1, 2 ** 30);
    this.#parser = new RequestParser(options);
    this.#client = new ClientStreams({
      onData: (bytes) => this.#receive(bytes),
      onEnd: () => this.#endInput(),
      onDrain: () => this.#wake(),
      onReset: (cause) => this.reset(cause),
    });
    this.#probe = new HangUpProbe(clock, {
      send: (bytes) => this.#client.send(bytes),
      isDrained: () => this.#client.isDrained,
      onHangUp: () => this.reset(),
    });
  }

  /** The client's end. */
  get stream(): ByteStream {
    return this.#client.stream;
  }

  get state(): Readonly<Omit<ConnectionState, "advance">> {
    return this.#state;
  }

  /** Waits for the next request. Gives `undefined` if the client has no more. */
  async readHead(): Promise<RequestHead | undefined> {
    const { clock = systemClock, headTimeoutMs = 60_000 } = this.#options;
    let cancelTimer: (() => void) | undefined;
    try {
      while (true) {
        const event = this.#poll();
        if (event || this.#state.isInputEnded) return event as RequestHead | undefined;
        // An idle connection has no timer, so that a paused client is not cut off.
        if (this.#parser.inMessage) {
          cancelTimer ??= clock.schedule(headTimeoutMs, () => {
            this.stopReading(new HttpError("head time", headTimeoutMs, 408), "headTimeoutMs");
          });
        }
        await this.change();
      }
    } finally {
      cancelTimer?.();
    }
  }

  /** Takes up the request whose head was just read. Gives its body's length, unless chunked. */
  begin(head: RequestHead, onAbort: (reason: NetworkError) => void): number | undefined {
    const { framing } = this.#parser;
    this.#head = head;
    this.#onAbort = onAbort;
    this.#state.advance("head");
    this.#probe.moveOn("statusLine");
    if (framing !== 0 && expectsContinue(head)) this.#state.advance("expectation");
    if (framing === 0 && !this.#state.inputFault) this.pollBody();
    return typeof framing === "number" ? framing : undefined;
  }

  /** Tells a client that waits for it to send its body. */
  inviteBody(): void {
    if (this.#state.request !== "awaitingContinue" || this.#state.isResponseStarted) return;
    this.#state.advance("continue");
    this.#send([encodeLatin1("HTTP/1.1 100 Continue\r\n\r\n")], "statusLine");
  }

  /** Gives a piece of the request's body, if one is ready. */
  pollBody(): Uint8Array | undefined {
    const event = this.#poll();
    if (event?.type === "data") return event.data;
    if (event) this.#state.advance("requestEnd");
  }

  async respond(reply: Reply): Promise<void> {
    const state = this.#state;
    const stream = reply.body && "read" in reply.body ? reply.body : undefined;
    if (state.response !== "owed") throw new TypeError("Cannot respond twice");
    state.advance("respond");
    try {
      if (state.failure) throw state.failure;
      const { chunked } = this.#options;
      const writer = new ResponseWriter(reply, { request: this.#head, chunked });
      if (this.#mustClose()) writer.keepAlive = false;
      const send: Send = (chunks, isLast) => {
        const inBody = writer.framing === "chunked" ? "chunk" : "plainBody";
        state.advance("responseBytes");
        return this.#send(chunks, isLast ? "nothing" : inBody);
      };
      if (stream && writer.hasBody) {
        this.#replyBody = stream;
        await sendStreamed(writer, stream, reply.length, send);
      } else {
        stream?.cancel().catch(ignore);
        await send(pack(wholeResponse(writer, reply)), true);
      }
      state.advance(writer.keepAlive ? "responseEnd" : "lastResponseEnd");
    } catch (error) {
      state.advance("responseFailure");
      stream?.cancel(error).catch(ignore);
      throw error;
    } finally {
      this.#replyBody = undefined;
    }
  }

  /** Responds with a line of text. A fault in the request takes the place of what is given. */
  refuse(status: number, message: string): Promise<void> {
    const { inputFault, request } = this.#state;
    return this.respond(refusalReply(inputFault ?? { status, message }, request !== "whole"));
  }

  /** Does what can still be done for the client after a request, or its handler, has failed. */
  async recover(error: unknown): Promise<void> {
    const state = this.#state;
    if (state.failure) return;
    if (!state.inputFault) notify(this.#options.onError, error);
    if (!state.isResponseStarted) await this.refuse(500, "The handler failed");
    else if (!state.isAnswered) this.reset(error);
  }

  /** Skips what is left of the request's body. Says whether another request may follow. */
  async prepareForNext(): Promise<boolean> {
    const state = this.#state;
    this.#head = this.#onAbort = undefined;
    if (state.response !== "sent" || state.failure) return false;
    try {
      const isWhole = () => state.request === "whole";
      while (!isWhole()) {
        if (!this.pollBody() && !isWhole()) await this.change();
      }
    } catch {
      // The reply is out, and a fault in the unread body is no reason to destroy it.
      return false;
    }
    state.advance("nextRequest");
    return true;
  }

  /** Makes reading fail with `fault`. `limit` names the limit that was reached, if one was. */
  stopReading(fault: HttpError, limit?: string): void {
    if (this.#state.inputFault) return;
    this.#state.inputFault = fault;
    if (limit) notify(this.#options.onLimit, limit);
    this.#wake();
  }

  /** Ends the output, but keeps taking input: a reset could destroy the reply (RFC 9112 §9.6). */
  close(): void {
    if (this.#state.isClosed) return;
    this.#client.endOutput();
    this.#stop();
  }

  reset(cause?: unknown): void {
    if (this.#state.failure) return;
    const failure = new NetworkError("reset", "The connection was reset", { cause });
    this.#state.failure = failure;
    this.#client.fail(failure);
    this.#stop();
    this.#replyBody?.cancel(failure).catch(ignore);
    this.#onAbort?.(failure);
  }

  /** Resolves when input arrives, output drains or the connection ends. */
  change(): Promise<void> {
    return new Promise((resolve) => this.#waiters.push(resolve));
  }

  #wake(): void {
    while (this.#waiters.length > 0) this.#waiters.pop()!();
  }

  #stop(): void {
    if (!this.#state.isClosed) notify(this.#options.onClose, undefined);
    this.#state.isClosed = true;
    this.#probe.stop();
    this.#parser.takeUnread();
    this.#charge();
    this.#wake();
  }

  #mustClose(): boolean {
    const { request, inputFault } = this.#state;
    // A client that has not been told to continue may or may not send its body.
    return request === "awaitingContinue" || !!inputFault || this.#head?.method === "CONNECT";
  }

  /** Sends `chunks`, less what the probe sent ahead. Resolves when there is room for more. */
  #send(chunks: Uint8Array[], next: NextOutput): Promise<void> | undefined {
    const alreadySent = this.#probe.moveOn(next);
    if (this.#state.isClosed) return;
    if (alreadySent > 0) chunks[0] = chunks[0].subarray(alreadySent);
    for (const chunk of chunks) this.#client.send(chunk);
    return this.#waitWhile(() => !this.#state.isClosed && !this.#client.isDrained);
  }

  #receive(bytes: Uint8Array): Promise<void> | undefined {
    if (!this.#state.takesInput) return;
    this.#parser.feed(bytes);
    this.#charge();
    this.#wake();
    const isPipelined = this.#state.request === "whole";
    if (isPipelined && this.#isFull()) notify(this.#options.onLimit, "maxPipelinedSize");
    return this.#waitWhile(() => this.#isFull());
  }

  #endInput(): void {
    this.#state.isInputEnded = true;
    this.#parser.end();
    if (!this.#state.isClosed) this.#probe.start();
    this.#wake();
  }

  /** Gives the parser's next event, if one is ready. */
  #poll(): HttpEvent<RequestHead> | undefined {
    const stopped = this.#state.failure ?? this.#state.inputFault;
    if (stopped) throw stopped;
    const wasFull = this.#isFull();
    try {
      const event = this.#parser.next();
      this.#charge();
      if (wasFull) this.#wake();
      return event;
    } catch (error) {
      const fault = error as HttpError;
      this.stopReading(fault, TOO_LARGE_STATUSES.includes(fault.status) ? "maxHeadSize" : "");
      throw fault;
    }
  }

  /** An unfinished head is bounded by its own limit, and can only be finished by more input. */
  #isFull(): boolean {
    return this.#state.takesInput && this.#parser.unreadSize >= this.#maxPipelinedSize;
  }

  /** Costs no promise unless there is something to wait for. */
  #waitWhile(isBlocked: () => boolean): Promise<void> | undefined {
    const wait = async () => {
      while (isBlocked()) await this.change();
    };
    if (isBlocked()) return wait();
  }

  #charge(): void {
    const { memory } = this.#options;
    const buffered = this.#state.isClosed ? 0 : this.#parser.bufferedSize;
    const held = Math.max(0, buffered - FREE_INPUT_SIZE);
    const more = held - this.#charged;
    if (!memory || more === 0) return;
    if (more < 0) memory.release(-more);
    else if (!memory.reserve(more)) {
      const fault = new HttpError("size for the memory left", held, 503);
      return this.stopReading(fault, "maxMemorySize");
    }
    this.#charged = held;
  }
}

/** Calls a listener, whose own fault has nowhere to go and must not end the connection. */
function notify<T>(listener: ((value: T) => void) | undefined, value: T): void {
  (async () => await listener?.(value))().catch(ignore);
}
