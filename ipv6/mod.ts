/**
 * IPv6 addresses and packets, extension headers, fragmentation and reassembly, ICMPv6, and
 * neighbour and router discovery.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import * as ipv6 from "@guestwire/guestwire/ipv6";
 *
 * const target = ipv6.parseIpv6Address("2001:DB8:0:0:0:0:0:1");
 * const addresses = { source: 0n, destination: ipv6.solicitedNodeAddress(target) };
 * const type = ipv6.Icmpv6Type.NeighborSolicitation;
 * const bytes = ipv6.encodeIpv6({
 *   ...addresses,
 *   protocol: ipv6.NextHeader.Icmpv6,
 *   hopLimit: ipv6.DISCOVERY_HOP_LIMIT,
 *   payload: ipv6.encodeDiscovery({ type, target }, addresses),
 * });
 *
 * const packet = ipv6.decodeIpv6(bytes);
 * assert.equal(ipv6.formatIpv6Address(packet.destination), "ff02::1:ff00:1");
 * assert.ok(ipv6.verifyIcmpv6Checksum(packet.payload, packet));
 * assert.deepEqual(ipv6.decodeDiscovery(packet.payload), { type, target, options: {} });
 * ```
 *
 * @module
 */

export type { ByteView, EncodeOptions } from "../internal/bytes.ts";
export type { IpAddress, PseudoHeader } from "../internal/checksum.ts";
export { DecodeError } from "../internal/errors.ts";
export type { ReassemblerOptions as Ipv6ReassemblerOptions } from "../internal/fragment_table.ts";
export type { HeaderOption } from "../internal/options.ts";
export * from "./address.ts";
export * from "./discovery.ts";
export type * from "./discovery_types.ts";
export * from "./fragment.ts";
export * from "./icmp.ts";
export * from "./packet.ts";
export * from "./types.ts";
