import type { OptionTypes } from "../../internal/checks.ts";
import type { Clock } from "../../internal/clock.ts";
import type { Address, ByteStream } from "../../internal/streams.ts";
import type { BodyReader, Header, RequestHead } from "../message.ts";
import type { ParserOptions } from "../message_parser.ts";
import type { ResponseStart } from "../writers.ts";

/** A response as raw fields and bytes. */
export interface Reply extends ResponseStart {
  /** The body. If it fails or misses its `length`, the connection is reset. */
  body?: Uint8Array | BodyReader;
  /** The length of a body that is streamed or, as for HEAD, left out. */
  length?: number;
}

/** One request, and the means to answer it. */
export interface Exchange {
  /** The request line and fields, as sent. */
  readonly head: RequestHead;
  /** The length of the request's body, unless it is chunked. */
  readonly length?: number;
  /** Set this to hear of a reset while the exchange is under way. It must not throw. */
  onAbort?: (reason: Error) => void;
  /** The URL asked for: the absolute target, else by Host, else at `local`. Throws `HttpError`. */
  url(local: Address): URL;
  /**
   * Gives the body's next piece, or `undefined` at its end. The first call sends any 100 owed. What
   * arrived before the client's reset can still be read.
   */
  read(): Promise<Uint8Array | undefined>;
  /** Sends the response, and resolves when the client has taken it. */
  respond(reply: Reply): Promise<void>;
  /**
   * Responds with a line of plain text, and closes if the request's body is unread. If the request
   * has turned out to be malformed, that is the answer instead. A `cause` joins the reason phrase,
   * for clients that show no body.
   */
  refuse(status: number, message: string, cause?: string): Promise<void>;
  /**
   * Gives the server's end of the bytes that follow the request. It answers a CONNECT with 200, and
   * a request to upgrade with 101 and `headers`, which must then name the protocol in Upgrade.
   */
  tunnel(headers?: Header[]): ByteStream;
}

/** Options of a server. */
export interface ExchangeOptions extends ParserOptions {
  /** How long a head may take from its first byte, before a 408. Default: 60 s. */
  headTimeoutMs?: number;
  /** Reading pauses while this much input waits its turn. Default: 64 KiB. */
  maxPipelinedSize?: number;
  /** If false, a body of unknown length ends at close even for HTTP/1.1. Default: true. */
  chunked?: boolean;
  /** Whether the connection came out of TLS, so that its requests' URLs are https. */
  secure?: boolean;
  /** Takes over a connection that starts as TLS does, which would otherwise get a 400. */
  onTls?: (stream: ByteStream) => void | Promise<void>;
  /** Where to charge waiting input. If it refuses, the answer is 503. */
  memory?: { reserve(bytes: number): boolean; release(bytes: number): void };
  /** Hears of a handler or a response body that failed. */
  onError?: (error: unknown) => void;
  /** Told the name of each limit that is reached, such as `"maxHeadSize"`. */
  onLimit?: (limit: string) => void;
  /** Called once the server's side of the connection has ended, cleanly or not. */
  onClose?: () => void;
  /** The source of timers. */
  clock?: Clock;
}

export const EXCHANGE_OPTIONS: OptionTypes<ExchangeOptions> = {
  // These three are checked with their ranges.
  maxHeadSize: "any",
  headTimeoutMs: "any",
  maxPipelinedSize: "any",
  chunked: "boolean",
  secure: "boolean",
  onTls: "function",
  memory: "object",
  onError: "function",
  onLimit: "function",
  onClose: "function",
  clock: "object",
};
