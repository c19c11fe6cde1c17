import { type Clock, systemClock } from "../../internal/clock.ts";
import type { Address, ByteStream } from "../../internal/streams.ts";
import { Connection, notify } from "./_connection.ts";
import { ServerExchange } from "./_server_exchange.ts";
import { type BodyReader, headerList, HttpError, type RequestHead } from "../message.ts";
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
  /** Gives the body's next piece, or `undefined` at its end. The first call sends any 100 owed. */
  read(): Promise<Uint8Array | undefined>;
  /** Sends the response, and resolves when the client has taken it. */
  respond(reply: Reply): Promise<void>;
  /**
   * Responds with a line of plain text, and closes if the request's body is unread. If the request
   * has turned out to be malformed, that is the answer instead.
   */
  refuse(status: number, message: string): Promise<void>;
}

/** Options of a server. */
export interface ExchangeOptions extends ParserOptions {
  /** How long a head may take from its first byte, before a 408. Default: 60 s. */
  headTimeoutMs?: number;
  /** Reading pauses while this much input waits its turn. Default: 64 KiB. */
  maxPipelinedSize?: number;
  /** If false, a body of unknown length ends at close even for HTTP/1.1. Default: true. */
  chunked?: boolean;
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

/**
 * Gives the client's end of a connection to a server that calls `handler` for each request in
 * turn. Unlike `Request` and `Response`, an exchange keeps every field and allows every method.
 * A handler that throws, or returns without having responded, makes a 500. `reset` ends the
 * connection from the server's side.
 */
export function connectToHandler(
  handler: (exchange: Exchange) => Promise<void>,
  options: ExchangeOptions = {},
): ByteStream & { reset: () => void } {
  const connection = new Connection(options);
  const serve = async () => {
    while (await serveNext(connection, handler));
  };
  serve().then(() => connection.close(), (error) => {
    // The reply is out, and a fault in the unread body is no reason to destroy it.
    if (error === connection.inputError) connection.close();
    else connection.reset(error);
  });
  return { ...connection.stream, reset: () => connection.reset() };
}

/** Serves one request, and says whether another may follow. */
async function serveNext(
  connection: Connection,
  handler: (exchange: Exchange) => Promise<void>,
): Promise<boolean> {
  let exchange: ServerExchange | undefined;
  try {
    const head = await readHead(connection);
    if (!head) return false;
    exchange = new ServerExchange(connection, head);
    const [coding] = exchange.length === undefined
      ? headerList(head.headers, "transfer-encoding")
      : [];
    // RFC 9112 §6.1.
    if (coding && coding !== "chunked") await exchange.refuse(501, "Unknown transfer coding");
    else await handler(exchange);
    if (exchange.keepAlive === undefined) throw new TypeError("The handler did not respond");
  } catch (error) {
    const { failure, inputError, options } = connection;
    if (failure) return false;
    if (!inputError) notify(options.onError, error);
    exchange ??= new ServerExchange(connection, {
      method: "GET",
      target: "/",
      version: "1.1",
      headers: [],
    });
    if (!exchange.started) {
      await exchange.refuse(500, "The handler failed");
    } else if (exchange.keepAlive === undefined) connection.reset(error);
  }
  return await exchange.finish();
}

async function readHead(connection: Connection): Promise<RequestHead | undefined> {
  const { clock = systemClock, headTimeoutMs = 60_000 } = connection.options;
  let cancelTimer: (() => void) | undefined;
  connection.pipelining = false;
  try {
    while (true) {
      const event = connection.poll();
      if (event || connection.inputEnded) return event as RequestHead | undefined;
      // An idle connection has no timer, so that a paused client is not cut off.
      if (connection.parser.inMessage) {
        cancelTimer ??= clock.schedule(headTimeoutMs, () => {
          connection.refuse("headTimeoutMs", new HttpError("head time", headTimeoutMs, 408));
        });
      }
      await connection.change();
    }
  } finally {
    cancelTimer?.();
  }
}
