import { statedLength } from "../../internal/content_length.ts";
import { checkOptions, checkType } from "../../internal/checks.ts";
import { FORBIDDEN_METHOD } from "../../internal/http_methods.ts";
import { joinStreams } from "../../internal/join_streams.ts";
import type { Address, ByteStream } from "../../internal/streams.ts";
import { headerValues } from "../message.ts";
import { withRequest } from "./_web_request.ts";
import { startServer } from "./connect_to_handler.ts";
import { EXCHANGE_OPTIONS, type ExchangeOptions, type Reply } from "./types.ts";

/** Options of {@linkcode serveHttp}. */
export interface ServeHttpOptions extends ExchangeOptions {
  /** Where the server is, for the URL of a request whose Host does not say. Default: localhost. */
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
  checkType(handler, "handler", "function");
  checkOptions(options, { ...EXCHANGE_OPTIONS, address: "object" });
  const { address = { hostname: "localhost", port: options.secure ? 443 : 80 } } = options;
  const server = startServer(async (exchange) => {
    const { method, version, headers } = exchange.head;
    if (FORBIDDEN_METHOD.test(method)) {
      return await exchange.refuse(501, `Cannot serve ${method}`);
    }
    // RFC 9112 §3.2.
    if (version !== "1.0" && headerValues(headers, "host").length === 0) {
      return await exchange.refuse(400, "Host is missing");
    }
    await withRequest(exchange, address, options, async (request) => {
      await exchange.respond(toReply(await handler(request)));
    });
  }, options);
  return joinStreams(stream, server);
}

function toReply({ status, statusText, headers, body }: Response): Reply {
  const fields = [...headers];
  // RFC 9110 §6.6.1.
  if (!headers.has("date")) fields.push(["date", new Date().toUTCString()]);
  return {
    status,
    reason: statusText,
    headers: fields,
    body: body?.getReader(),
    length: statedLength(headers),
  };
}
