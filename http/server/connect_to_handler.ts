import { checkOptions, checkType } from "../../internal/checks.ts";
import { SAFE_METHOD } from "../../internal/http_methods.ts";
import type { ByteStream } from "../../internal/streams.ts";
import { headerList } from "../message.ts";
import { Connection } from "./_connection.ts";
import { ServerExchange } from "./_exchange.ts";
import { type Exchange, EXCHANGE_OPTIONS, type ExchangeOptions } from "./types.ts";

/**
 * Gives the client's end of a connection to a server that calls `handler` for each request in
 * turn. Unlike `Request` and `Response`, an exchange keeps every field and allows every method.
 * A handler that throws, or returns without having responded, makes a 500. `reset` ends the
 * connection from the server's side. After the client's own reset, the requests that had arrived
 * are still served, if their methods are not safe ones. `takeRest` lifts `maxPipelinedSize`, for
 * when the client has gone and the last of its bytes must get in ahead of the reset.
 */
export function connectToHandler(
  handler: (exchange: Exchange) => Promise<void>,
  options: ExchangeOptions = {},
): ByteStream & { reset: () => void; takeRest: () => void } {
  checkType(handler, "handler", "function");
  return startServer(handler, checkOptions(options, EXCHANGE_OPTIONS));
}

/** As {@linkcode connectToHandler}, for arguments that have been checked. */
export function startServer(
  handler: (exchange: Exchange) => Promise<void>,
  options: ExchangeOptions,
): ReturnType<typeof connectToHandler> {
  const connection = new Connection(options);
  const serve = async () => {
    while (await serveNext(connection, handler));
  };
  serve().then(() => connection.close(), (error) => connection.reset(error));
  return {
    ...connection.stream,
    reset: () => connection.reset(),
    takeRest: () => connection.takeRest(),
  };
}

/** Serves one request, and says whether another may follow. */
async function serveNext(
  connection: Connection,
  handler: (exchange: Exchange) => Promise<void>,
): Promise<boolean> {
  let exchange: ServerExchange | undefined;
  try {
    const head = await connection.readHead();
    if (!head) return false;
    exchange = new ServerExchange(connection, head);
    const { state } = connection;
    // With nobody to hear the answer, only a request that changes something is worth serving.
    if (state.failure && SAFE_METHOD.test(head.method)) throw state.failure;
    // RFC 9112 §6.1.
    if (hasUnknownCoding(exchange)) await exchange.refuse(501, "Unknown transfer coding");
    else await handler(exchange);
    if (!state.isAnswered && !state.isTunnel) throw new TypeError("The handler did not respond");
  } catch (error) {
    await connection.recover(error);
  }
  exchange?.end();
  return await connection.prepareForNext();
}

function hasUnknownCoding({ head, length }: Exchange): boolean {
  // The parser has seen to it that "chunked" comes last, and only there.
  return length === undefined && headerList(head.headers, "transfer-encoding").length > 1;
}
