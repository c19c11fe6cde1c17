/**
 * UDP datagrams, and the small formats that ride on them: DHCP, BOOTP, DHCPv6, NTP and TFTP.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { decodeUdp, encodeUdp, verifyUdpChecksum } from "@guestwire/guestwire/udp";
 *
 * const addresses = { source: 0xc0000201, destination: 0xc0000202 };
 * const payload = new TextEncoder().encode("hello");
 * const bytes = encodeUdp({ sourcePort: 5000, destinationPort: 7, payload }, { addresses });
 * assert.ok(verifyUdpChecksum(bytes, addresses));
 * assert.deepEqual(decodeUdp(bytes).payload, payload);
 * ```
 *
 * @module
 */

export type { ByteView, EncodeOptions } from "../internal/bytes.ts";
export type { IpAddress, PseudoHeader } from "../internal/checksum.ts";
export { DecodeError } from "../internal/errors.ts";
export * from "./datagram.ts";
export * from "./dhcp.ts";
export * from "./dhcpv6.ts";
export * from "./ntp.ts";
export * from "./tftp.ts";
