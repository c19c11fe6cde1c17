/**
 * HTTP/1.x per RFC 9112: incremental parsers and writers, and a server and a client that run over
 * any byte stream. It also has the frames of a WebSocket, per RFC 6455.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { HttpClient, serveHttp } from "@guestwire/guestwire/http";
 *
 * const [up, down] = [new TransformStream(), new TransformStream()];
 * const served = serveHttp(
 *   { readable: up.readable, writable: down.writable },
 *   (request) => new Response(`You asked for ${request.url}`),
 * );
 *
 * const client = new HttpClient({ readable: down.readable, writable: up.writable });
 * const response = await client.fetch("http://example.test/page");
 * assert.equal(await response.text(), "You asked for http://example.test/page");
 * client.close();
 * await served;
 * ```
 *
 * @module
 */

export type { Clock } from "../internal/clock.ts";
export { DecodeError } from "../internal/errors.ts";
export type { Address, ByteStream } from "../internal/streams.ts";
export { HttpClient, type HttpClientOptions } from "./client/client.ts";
export {
  type BodyReader,
  type Header,
  headerList,
  HttpError,
  type HttpEvent,
  type RequestHead,
  type ResponseHead,
} from "./message.ts";
export type { Framing, MessageParser, ParserOptions } from "./message_parser.ts";
export { RequestParser, ResponseParser } from "./parsers.ts";
export { connectToHandler } from "./server/connect_to_handler.ts";
export { serveHttp, type ServeHttpOptions } from "./server/serve_http.ts";
export type { Exchange, ExchangeOptions, Reply } from "./server/types.ts";
export {
  decodeWebSocketFrame,
  encodeWebSocketFrame,
  webSocketAccept,
  WebSocketError,
  type WebSocketFrame,
} from "./websocket/frame.ts";
export {
  encodeWebSocketMessage,
  type WebSocketMessage,
  WebSocketParser,
  type WebSocketParserOptions,
} from "./websocket/message.ts";
export {
  type MessageWriter,
  RequestWriter,
  type ResponseStart,
  ResponseWriter,
  type ResponseWriterOptions,
} from "./writers.ts";
