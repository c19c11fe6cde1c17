// The spellings of a host, and where an address leads.

import { parseIpv6 } from "./ipv6_text.ts";

/** Characters that would end the host in a URL, or put a user before it. */
const NOT_IN_HOST = /[\s/\\?#@]/;
const NAME_OR_IPV4 = /^([\w-]+(\.|$))+$/;
const IPV4_MAPPED = /^::ffff:(\w+):(\w+)$/;

/**
 * The one spelling of a host, or `undefined` if it is none. The URL parser reads decimal, octal,
 * hexadecimal and full-width forms just as fetch and the system's resolver would.
 */
export function canonicalHost(text: string): string | undefined {
  if (NOT_IN_HOST.test(text)) return;
  let host: string;
  try {
    // With a port added, text that has one already does not parse.
    host = new URL(`http://${withPort(text, 1)}`).hostname;
  } catch {
    return;
  }
  if (!host.startsWith("[")) return NAME_OR_IPV4.test(host) ? host : undefined;
  const ipv6 = host.slice(1, -1);
  const [, high, low] = IPV4_MAPPED.exec(ipv6) ?? [];
  return high ? canonicalHost(`0x${high}${low.padStart(4, "0")}`) : ipv6;
}

/** `host:port`, with an IPv6 address in brackets (RFC 5952 §6). */
export function withPort(host: string, port: number): string {
  return host.includes(":") && !host.startsWith("[") ? `[${host}]:${port}` : `${host}:${port}`;
}

/** Whether a canonical host is an address, rather than a name. */
export function isAddress(host: string): boolean {
  return /:|^[\d.]+$/.test(host);
}

/** A canonical address as 32 or 128 binary digits, so that a block is a prefix of text. */
export function bitsOf(address: string): string {
  const [parts, width] = address.includes(":")
    ? [parseIpv6(address)!, 16]
    : [address.split(".").map(Number), 8];
  return parts.map((part) => part.toString(2).padStart(width, "0")).join("");
}

/** An IPv6 block whose addresses hold an IPv4 address. */
interface Wrapping {
  prefix: string;
  /** The bit at which the IPv4 address starts. */
  start: number;
  /** The bits of that address that are inverted. */
  inverted: number;
}

function wrapping(block: string, length: number, start = 96, inverted = 0): Wrapping {
  return { prefix: bitsOf(block).slice(0, length), start, inverted };
}

/** These are other spellings of the IPv4 host. */
const TRANSLATIONS = [
  wrapping("64:ff9b::", 96), // NAT64, RFC 6052 §2.1
  wrapping("2001:2::", 96), // the gateway's own NAT64
];

/** These may send packets to the IPv4 host, or through it. */
const TUNNELS = [
  wrapping("2002::", 16, 16), // 6to4, RFC 3056 §2
  wrapping("2001::", 32, 96, ~0), // Teredo, RFC 4380 §4
  wrapping("64:ff9b:1::", 48), // a site's NAT64, RFC 8215, in its usual layout
  wrapping("::ffff:0:0:0", 96), // SIIT, RFC 2765 §2.1
  wrapping("::", 96), // IPv4-compatible, RFC 4291 §2.5.5.1
];

function unwrap(host: string, wrappings: Wrapping[]): string | undefined {
  if (!host.includes(":")) return;
  const bits = bitsOf(host);
  const found = wrappings.find(({ prefix }) => bits.startsWith(prefix));
  if (!found) return;
  const inside = parseInt(bits.slice(found.start, found.start + 32), 2) ^ found.inverted;
  return canonicalHost(String(inside >>> 0));
}

/** A canonical host, or the IPv4 address that NAT64 turns it into. */
export function translatedHost(host: string): string {
  return unwrap(host, TRANSLATIONS) ?? host;
}

/** Where packets for a canonical host may end up, which is what a refusal must look at. */
export function reachedHost(host: string): string {
  // Linux and the BSDs connect the unspecified addresses to loopback.
  if (host === "::" || host === "::1") return "::1";
  const reached = unwrap(host, TUNNELS) ?? translatedHost(host);
  return reached === "0.0.0.0" ? "127.0.0.1" : reached;
}
