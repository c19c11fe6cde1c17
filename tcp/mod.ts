/**
 * TCP segments and options, and a connection state machine that does no I/O.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { decodeTcp, encodeTcp, TcpConnection } from "@guestwire/guestwire/tcp";
 *
 * const server = new TcpConnection({ localPort: 80 });
 * const client = new TcpConnection({ localPort: 50000, remotePort: 80 });
 * client.write(new TextEncoder().encode("hello"));
 * for (const [from, to] of [[client, server], [server, client], [client, server]]) {
 *   for (let segment; (segment = from.poll(0));) to.receive(decodeTcp(encodeTcp(segment)), 0);
 * }
 * assert.equal(new TextDecoder().decode(server.read()), "hello");
 * ```
 *
 * @module
 */

export type { ByteView, EncodeOptions } from "../internal/bytes.ts";
export type { IpAddress, PseudoHeader } from "../internal/checksum.ts";
export { DecodeError, NetworkError, type NetworkErrorCode } from "../internal/errors.ts";
export type { HeaderOption } from "../internal/options.ts";
export * from "./connection.ts";
export * from "./initial_sequence.ts";
export * from "./options.ts";
export * from "./reset.ts";
export * from "./segment.ts";
export type * from "./types.ts";
