import { statedLength } from "../../internal/content_length.ts";
import { ignore } from "../../internal/errors.ts";
import type { Address, ByteStream } from "../../internal/streams.ts";
import { withHeaders } from "../_with_headers.ts";
import { headerValues } from "../message.ts";
import { connectToHandler } from "./connect_to_handler.ts";
import type { Exchange, ExchangeOptions } from "./types.ts";

/** Options of {@linkcode serveHttp}. */
export interface ServeHttpOptions extends ExchangeOptions {
  /** Where the server is, for the URL of a request whose Host does not say. Default: localhost:80. */
  address?: Address;
}

/**
 * Serves one connection, and resolves once the last response is out or the connection is reset.
 * A request's `signal` aborts if the client goes away. A handler that throws makes a 500.
 */
export function serveHttp(
  stream: ByteStream,
  handler: (request: Request) => Response | Promise<Response>,
  options: ServeHttpOptions = {},
): Promise<void> {
  const { address = { hostname: "localhost", port: 80 } } = options;
  const server = connectToHandler(async (exchange) => {
    const { method, version, headers } = exchange.head;
    if (/^(CONNECT|TRACE|TRACK)$/i.test(method)) {
      return await exchange.refuse(501, `Cannot serve ${method}`);
    }
    // RFC 9112 §3.2.
    if (version !== "1.0" && headerValues(headers, "host").length === 0) {
      return await exchange.refuse(400, "Host is missing");
    }
    const response = await handler(toRequest(exchange, address));
    const fields = [...response.headers];
    // RFC 9110 §6.6.1.
    if (!response.headers.has("date")) fields.push(["date", new Date().toUTCString()]);
    await exchange.respond({
      status: response.status,
      reason: response.statusText,
      headers: fields,
      body: response.body?.getReader(),
      length: statedLength(response.headers),
    });
  }, options);
  stream.readable.pipeTo(server.writable).catch(ignore);
  return server.readable.pipeTo(stream.writable).catch(ignore);
}

function toRequest(exchange: Exchange, address: Address): Request {
  const { method, headers } = exchange.head;
  const aborter = new AbortController();
  exchange.onAbort = (reason) => aborter.abort(reason);
  // A Request cannot hold the body of a GET or HEAD, so that one is skipped.
  const body = exchange.length === 0 || /^(GET|HEAD)$/i.test(method) ? null : new ReadableStream({
    async pull(controller) {
      const data = await exchange.read();
      if (data) controller.enqueue(data);
      else controller.close();
    },
  }, { highWaterMark: 0 });
  const init = { method, headers, body, signal: aborter.signal, duplex: "half" };
  return withHeaders(new Request(exchange.url(address), init), headers);
}
