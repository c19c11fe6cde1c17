/**
 * DNS messages: name compression both ways, EDNS, truncation and TCP framing.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { decodeDns, encodeDns } from "@guestwire/guestwire/dns";
 *
 * const bytes = encodeDns({
 *   id: 7,
 *   isResponse: true,
 *   questions: [{ name: "example.com", type: "A" }],
 *   answers: [{ name: "example.com", type: "A", ttl: 60, data: "192.0.2.1" }],
 * });
 * assert.equal(decodeDns(bytes).answers[0].data, "192.0.2.1");
 * ```
 *
 * @module
 */
export type { ByteView } from "../internal/bytes.ts";
export { DecodeError } from "../internal/errors.ts";
export { decodeDns } from "./decode.ts";
export { encodeDns, type EncodeDnsOptions } from "./encode.ts";
export { DnsDeframer, frameDns } from "./framing.ts";
export { matchDnsResponse } from "./response.ts";
export {
  type DnsMessage,
  type DnsQuestion,
  type DnsRecord,
  type DnsRecordData,
  DnsResponseCode,
  type DnsType,
  type Edns,
} from "./types.ts";
