import { type Clock, systemClock } from "../../internal/clock.ts";
import { checkRange } from "../../internal/checks.ts";
import { ignore, NetworkError } from "../../internal/errors.ts";
import type { ByteStream } from "../../internal/streams.ts";
import type { Send } from "../_send_body.ts";
import { encodeLatin1 } from "../_syntax.ts";
import {
  type BodyReader,
  type Header,
  HttpError,
  type HttpEvent,
  isPersistent,
  type RequestHead,
} from "../message.ts";
import { ResponseWriter } from "../writers.ts";
import { Changes } from "./_changes.ts";
import { ClientStreams } from "./_client_streams.ts";
import { HangUpProbe, type NextOutput } from "./_hang_up_probe.ts";
import { expectsContinue, refusalReply, sendReply, streamedBody, tunnelHead } from "./_replies.ts";
import { RequestInput } from "./_request_input.ts";
import { ConnectionState } from "./_state.ts";
import { Tunnel } from "./_tunnel.ts";
import type { ExchangeOptions, Reply } from "./types.ts";

const TOO_LARGE_STATUSES = [413, 414, 431];

/** A server's end of a connection: requests in and replies out, with back-pressure both ways. */
export class Connection {
  readonly options: ExchangeOptions;
  /** Wakes those who wait when input arrives, output drains or the connection ends. */
  readonly changes = new Changes();
  readonly #state = new ConnectionState();
  readonly #clock: Clock;
  readonly #headTimeoutMs: number;
  readonly #input: RequestInput;
  readonly #client: ClientStreams;
  readonly #probe: HangUpProbe;
  /** The request being answered. */
  #head?: RequestHead;
  #onAbort?: (reason: NetworkError) => void;
  /** The streamed body that is being sent. */
  #replyBody?: BodyReader;
  #tunnel?: Tunnel;

  constructor(options: ExchangeOptions) {
    const { headTimeoutMs = 60_000, clock = systemClock } = options;
    this.options = options;
    this.#clock = clock;
    this.#headTimeoutMs = checkRange("headTimeoutMs", headTimeoutMs, 0, Infinity);
    this.#input = new RequestInput(options);
    this.#client = new ClientStreams({
      onData: (bytes) => this.#receive(bytes),
      onEnd: () => this.#endInput(),
      onDrain: () => this.changes.announce(),
      onReset: (cause) => this.#fail(cause),
    });
    this.#probe = new HangUpProbe(clock, {
      send: (bytes) => this.#client.send(bytes),
      isDrained: () => this.#client.isDrained,
      onHangUp: () => this.#fail(),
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
    const timeoutMs = this.#headTimeoutMs;
    let cancelTimer: (() => void) | undefined;
    try {
      while (!this.#state.isTunnel) {
        const event = this.#poll();
        if (event || this.#state.isInputEnded) return event as RequestHead | undefined;
        // An idle connection has no timer, so that a paused client is not cut off.
        if (this.#input.inMessage) {
          cancelTimer ??= this.#clock.schedule(timeoutMs, () => {
            this.stopReading(new HttpError("head time", timeoutMs, 408), "headTimeoutMs");
          });
        }
        await this.changes.next();
      }
    } finally {
      cancelTimer?.();
    }
  }

  /** Takes up the request whose head was just read. Gives its body's length, unless chunked. */
  begin(head: RequestHead, onAbort: (reason: NetworkError) => void): number | undefined {
    const { framing } = this.#input;
    this.#head = head;
    this.#onAbort = onAbort;
    this.#state.advance("head");
    this.#probe.moveOn("statusLine");
    const { failure } = this.#state;
    // By then the handler has had its chance to listen.
    if (failure) queueMicrotask(() => onAbort(failure));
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
    const stream = streamedBody(reply);
    if (!state.failure) this.#checkUnanswered();
    state.advance("respond");
    try {
      if (state.failure) throw state.failure;
      const { chunked } = this.options;
      const writer = new ResponseWriter(reply, { request: this.#head, chunked });
      if (this.#mustClose()) writer.keepAlive = false;
      const send: Send = (chunks, isLast) => {
        const inBody = writer.framing === "chunked" ? "chunk" : "plainBody";
        state.advance("responseBytes");
        return this.#send(chunks, isLast ? "nothing" : inBody);
      };
      this.#replyBody = stream;
      await sendReply(writer, reply, send);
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
  refuse(status: number, message: string, cause?: string): Promise<void> {
    const { inputFault, request } = this.#state;
    if (inputFault) {
      [status, message, cause] = [inputFault.status, inputFault.message, inputFault.message];
    }
    return this.respond(refusalReply({ status, message, cause }, request !== "whole"));
  }

  /** Does what can still be done for the client after a request, or its handler, has failed. */
  async recover(error: unknown): Promise<void> {
    const state = this.#state;
    if (state.failure) return;
    if (!state.inputFault) notify(this.options.onError, error);
    if (!state.isResponseStarted) await this.refuse(500, "The handler failed");
    else if (!state.isAnswered) this.reset(error);
  }

  /** Skips what is left of the request's body. Says whether another request may follow. */
  async prepareForNext(): Promise<boolean> {
    const state = this.#state;
    const head = this.#head;
    this.#head = undefined;
    this.#onAbort = undefined;
    // Requests that arrived whole are still served after a reset, though nobody hears the answers.
    const outlivesReset = state.response === "unwanted" && head && isPersistent(head);
    if (state.response !== "sent" && !outlivesReset) return false;
    try {
      while (state.hasUnreadBody) {
        if (!this.pollBody() && state.hasUnreadBody) await this.changes.next();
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
    if (limit) notify(this.options.onLimit, limit);
    this.changes.announce();
  }

  /** Accepts a CONNECT or an upgrade, and gives what follows to the caller. */
  acceptTunnel(headers: Header[]): ByteStream {
    const head = tunnelHead(this.#head!, headers, this.#state.hasUnreadBody);
    this.#checkUnanswered();
    this.#send([head], "nothing");
    return this.#openTunnel();
  }

  /** Takes input without pausing from now on. */
  takeRest(): void {
    this.#input.maxPipelinedSize = Infinity;
    this.changes.announce();
  }

  /** Ends the output, but keeps taking input: a reset could destroy the reply (RFC 9112 §9.6). */
  close(): void {
    // A tunnel ends when both its directions have.
    if (this.#state.isClosed || this.#state.isTunnel) return;
    this.#client.endOutput();
    this.#input.takeUnread();
    this.#stop();
  }

  /** Resets the connection from the server's side, which wants none of the input that is left. */
  reset(cause?: unknown): void {
    this.#input.takeUnread();
    this.#fail(cause);
  }

  #fail(cause?: unknown): void {
    if (this.#state.failure) return;
    const failure = new NetworkError("reset", "The connection was reset", { cause });
    this.#state.failure = failure;
    this.#state.advance("reset");
    this.#client.fail(failure);
    this.#stop();
    this.#replyBody?.cancel(failure).catch(ignore);
    this.#tunnel?.onReset(failure);
    this.#onAbort?.(failure);
  }

  #stop(): void {
    if (this.#state.isClosed) return;
    this.#state.isClosed = true;
    this.#probe.stop();
    this.#input.endCharge();
    this.changes.announce();
    notify(this.options.onClose, undefined);
  }

  #checkUnanswered(): void {
    if (this.#state.failure) throw this.#state.failure;
    if (this.#state.response !== "owed") throw new TypeError("Cannot respond twice");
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
    return this.changes.waitWhile(() => !this.#state.isClosed && !this.#client.isDrained);
  }

  #receive(bytes: Uint8Array): Promise<void> | undefined {
    const state = this.#state;
    if (!state.takesInput) return;
    this.#input.feed(bytes);
    this.#charge();
    this.changes.announce();
    const { onTls, onLimit } = this.options;
    if (onTls && !state.isInputStarted && startsTls(bytes[0])) {
      (async () => await onTls(this.#openTunnel()))().catch((error) => this.recover(error));
    }
    state.isInputStarted ||= bytes.length > 0;
    const isPipelined = state.request === "whole";
    if (isPipelined && this.#input.isFull) notify(onLimit, "maxPipelinedSize");
    return this.changes.waitWhile(() => state.takesInput && this.#input.isFull);
  }

  #endInput(): void {
    const state = this.#state;
    state.isInputEnded = true;
    this.#input.end();
    this.changes.announce();
    if (state.isTunnel && state.isAnswered) this.#stop();
    if (!state.isTunnel && !state.isClosed) this.#probe.start();
  }

  /** Gives the parser's next event, if one is ready. */
  #poll(): HttpEvent<RequestHead> | undefined {
    const state = this.#state;
    const wasFull = this.#input.isFull;
    let event;
    try {
      if (!state.inputFault) event = this.#input.next();
    } catch (error) {
      const fault = error as HttpError;
      this.stopReading(fault, TOO_LARGE_STATUSES.includes(fault.status) ? "maxHeadSize" : "");
    }
    if (!event) this.#checkMoreCanCome();
    this.#charge();
    if (wasFull) this.changes.announce();
    return event;
  }

  #checkMoreCanCome(): void {
    const reason = this.#state.failure ?? this.#state.inputFault;
    if (reason) throw reason;
  }

  #charge(): void {
    if (this.#input.settleCharge()) return;
    const fault = new HttpError("size for the memory left", this.#input.bufferedSize, 503);
    this.stopReading(fault, "maxMemorySize");
  }

  #openTunnel(): ByteStream {
    const state = this.#state;
    state.advance("tunnel");
    this.#probe.stop();
    this.#tunnel = new Tunnel({
      read: async () => {
        const isWaiting = () => state.takesInput && !state.isInputEnded;
        await this.changes.waitWhile(() => isWaiting() && this.#input.unreadSize === 0);
        const bytes = this.#input.takeUnread();
        this.#charge();
        this.changes.announce();
        if (bytes.length > 0) return bytes;
        this.#checkMoreCanCome();
      },
      write: (bytes) => this.#send([bytes], "nothing"),
      endOutput: () => {
        if (state.failure) throw state.failure;
        this.#client.endOutput();
        state.advance("lastResponseEnd");
        if (state.isInputEnded) this.#stop();
      },
      reset: (cause) => this.reset(cause),
    }, this.#clock);
    return this.#tunnel.stream;
  }
}

/** A handshake record (RFC 8446 §5.1), or an SSL 2.0 hello. No request starts as either does. */
function startsTls(firstByte: number): boolean {
  return firstByte === 22 || firstByte >> 4 === 8;
}

/** Calls a listener, whose own fault has nowhere to go and must not end the connection. */
function notify<T>(listener: ((value: T) => void) | undefined, value: T): void {
  (async () => await listener?.(value))().catch(ignore);
}
