/**
 * IPv4 packets and addresses, fragmentation and reassembly, and ICMP.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { decodeIpv4, encodeIpv4, fragmentIpv4, Ipv4Reassembler, parseIpv4Address }
 *   from "@guestwire/guestwire/ipv4";
 *
 * const packet = {
 *   source: parseIpv4Address("192.0.2.1"),
 *   destination: parseIpv4Address("192.0.2.2"),
 *   protocol: 17,
 *   payload: new Uint8Array(4000),
 * };
 * const reassembler = new Ipv4Reassembler();
 * const results = fragmentIpv4(packet, 1500)
 *   .map((fragment) => reassembler.receive(decodeIpv4(encodeIpv4(fragment)), 0));
 * assert.deepEqual(results.map((whole) => whole?.payload.length), [undefined, undefined, 4000]);
 * ```
 *
 * @module
 */

export type { ByteView, EncodeOptions } from "../internal/bytes.ts";
export { DecodeError } from "../internal/errors.ts";
export type { ReassemblerOptions as Ipv4ReassemblerOptions } from "../internal/fragment_table.ts";
export type { HeaderOption } from "../internal/options.ts";
export * from "./address.ts";
export * from "./fragment.ts";
export * from "./icmp.ts";
export * from "./packet.ts";
export * from "./reassembler.ts";
