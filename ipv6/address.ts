import { checkUint } from "../internal/checks.ts";
import { formatIpv6, parseIpv6 } from "../internal/ipv6_text.ts";
import { checkUint128 } from "../internal/uint128.ts";

/** An IPv6 address as an unsigned 128-bit number. */
export type Ipv6Address = bigint;

/** ff02::1, the group of every machine on a link. */
export const ALL_NODES: Ipv6Address = 0xff02_0000_0000_0000_0000_0000_0000_0001n;
/** ff02::2, the group of a link's routers. */
export const ALL_ROUTERS: Ipv6Address = 0xff02_0000_0000_0000_0000_0000_0000_0002n;

/** An octet with a leading zero, which some read as octal, in an address that ends as IPv4 does. */
const PADDED_OCTET = /:0\d+\.|\.0\d/;

/** Whether `text` is an address in any form of RFC 4291 §2.2, with no brackets and no zone. */
export function isIpv6Address(text: string): boolean {
  return groupsOf(text) !== undefined;
}

/** Reads an address such as `"2001:db8::1"`. Throws a `TypeError` on anything else. */
export function parseIpv6Address(text: string): Ipv6Address {
  const groups = groupsOf(text);
  if (!groups) throw new TypeError(`Cannot parse IPv6 address: ${JSON.stringify(text)}`);
  return groups.reduce((address, group) => address << 16n | BigInt(group), 0n);
}

function groupsOf(text: string): number[] | undefined {
  return typeof text === "string" && !PADDED_OCTET.test(text) ? parseIpv6(text) : undefined;
}

/** Writes an address in its canonical form (RFC 5952), so that equal addresses have equal text. */
export function formatIpv6Address(address: Ipv6Address): string {
  const digits = checkUint128(address, "address").toString(16).padStart(32, "0");
  const read = (part: RegExp) => digits.match(part)!.map((hex) => parseInt(hex, 16));
  // RFC 5952 §5: an IPv4-mapped address ends in its IPv4 address.
  const isMapped = address >> 32n === 0xffffn;
  return isMapped ? `::ffff:${read(/../g).slice(12).join(".")}` : formatIpv6(read(/..../g));
}

/** Whether an address names a group: it lies in ff00::/8. */
export function isIpv6Multicast(address: Ipv6Address): boolean {
  return checkUint128(address, "address") >> 120n === 0xffn;
}

/** Whether an address has meaning only on its own link: it lies in fe80::/10. */
export function isIpv6LinkLocal(address: Ipv6Address): boolean {
  return checkUint128(address, "address") >> 118n === 0xfe80n >> 6n;
}

/** The group to which a solicitation for `address` is sent (RFC 4291 §2.7.1). */
export function solicitedNodeAddress(address: Ipv6Address): Ipv6Address {
  return 0xff02_0000_0000_0000_0000_0001_ff00_0000n | checkUint128(address, "address") & 0xff_ffffn;
}

/** The MAC address to which a packet for `group` is sent (RFC 2464 §7). */
export function ipv6MulticastMac(group: Ipv6Address): number {
  return 0x3333_0000_0000 + Number(checkUint128(group, "group") & 0xffff_ffffn);
}

/** The address that a card forms from a 64-bit prefix and its MAC address (RFC 2464 §4). */
export function slaacAddress(prefix: Ipv6Address, mac: number): Ipv6Address {
  const bits = BigInt(checkUint(mac, "mac", 48)) ^ 0x0200_0000_0000n;
  const interfaceId = bits >> 24n << 40n | 0xff_fe00_0000n | bits & 0xff_ffffn;
  return checkUint128(prefix, "prefix") >> 64n << 64n | interfaceId;
}
