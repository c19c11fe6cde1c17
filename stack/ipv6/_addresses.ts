// The addresses of a gateway's link, and the kinds of address. There is nothing to lease or to save.

import { parseField } from "../../internal/checks.ts";
import { type Ipv6Address, isIpv6LinkLocal, parseIpv6Address } from "../../ipv6/mod.ts";

/** `::`, the source of a machine that has no address yet. */
export const UNSPECIFIED = 0n;
export const LINK_LOCAL_PREFIX = 0xfe80_0000_0000_0000_0000_0000_0000_0000n;
/**
 * The link's /64. From a unique local address a guest tries IPv4 first (RFC 6724 §6), so broken
 * IPv6 outside costs it no time.
 */
export const PREFIX = 0xfd67_7769_7265_0000_0000_0000_0000_0000n;
/** A default router is known by its link-local address (RFC 4861 §4.2). */
export const ROUTER = 0xfe80_0000_0000_0000_0000_0000_0000_0001n;
/** Also the DNS server, as some guests cannot use one that is link-local. */
export const GATEWAY = 0xfd67_7769_7265_0000_0000_0000_0000_0001n;
/**
 * The /96 in which an IPv4 address is wrapped. The block is set aside for benchmarks, as the
 * stand-ins' is. Chromium would take a unique local prefix for a private network, and block it.
 */
export const NAT64_PREFIX = 0x2001_0002_0000_0000_0000_0000_0000_0000n;
const LAST_WRAPPED = 0x2001_0002_0000_0000_0000_0000_ffff_ffffn;
const FIRST_UNICAST = 0x0000_0000_0000_0001_0000_0000_0000_0000n;
const FIRST_MULTICAST = 0xff00_0000_0000_0000_0000_0000_0000_0000n;

/** Whether both lie in one /64. */
export function hasPrefix(address: Ipv6Address, prefix: Ipv6Address): boolean {
  return address >> 64n === prefix >> 64n;
}

export function wrap(address: number): Ipv6Address {
  return NAT64_PREFIX | BigInt(address);
}

export function unwrap(address: Ipv6Address): number | undefined {
  const isWrapped = address >= NAT64_PREFIX && address <= LAST_WRAPPED;
  return isWrapped ? Number(address - NAT64_PREFIX) : undefined;
}

/**
 * Whether one machine on a wire can have `address`. That leaves out groups and ::/64, which holds
 * `::`, `::1` and the spellings of IPv4 addresses for a host's sockets (RFC 4291 §2.5.5).
 */
export function isUnicast(address: Ipv6Address): boolean {
  return address >= FIRST_UNICAST && address < FIRST_MULTICAST;
}

/** Whether `address` means a machine beyond the gateway's link. */
export function isOffLink(address: Ipv6Address): boolean {
  return isUnicast(address) && !isIpv6LinkLocal(address) && !hasPrefix(address, PREFIX);
}

/** Whether `address` means nothing beyond its link: it is in fe80::/10, or a group such as ff02::1. */
export function hasLinkScope(address: Ipv6Address): boolean {
  return isIpv6LinkLocal(address) || (address >> 112n & 0xff0fn) === 0xff02n;
}

/** Reads a hostname that has a colon, with or without a URL's brackets. No name has a colon. */
export function parseHostname(hostname: string): Ipv6Address | undefined {
  if (!hostname.includes(":")) return;
  return parseField(hostname.replace(/^\[(.*)\]$/, "$1"), "hostname", parseIpv6Address);
}

export function isGateway(address: Ipv6Address): boolean {
  return address === GATEWAY || address === ROUTER;
}

/** The gateway's own address from which to send to `peer`. */
export function gatewayAddressFor(peer: Ipv6Address): Ipv6Address {
  return hasLinkScope(peer) ? ROUTER : GATEWAY;
}
