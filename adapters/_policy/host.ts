import { parseIpv6 } from "../../internal/ipv6_text.ts";

/** An IP address as a number. */
export interface IpAddress {
  width: 32 | 128;
  value: bigint;
}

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
  const isBareIpv6 = text.includes(":") && !text.startsWith("[");
  let host: string;
  try {
    // With a port added, text that has one already does not parse.
    host = new URL(`http://${isBareIpv6 ? `[${text}]` : text}:1`).hostname;
  } catch {
    return;
  }
  if (!host.startsWith("[")) return NAME_OR_IPV4.test(host) ? host : undefined;
  const ipv6 = host.slice(1, -1);
  const [, high, low] = IPV4_MAPPED.exec(ipv6) ?? [];
  return high ? canonicalHost(`0x${high}${low.padStart(4, "0")}`) : ipv6;
}

/** Whether a canonical host is an address, rather than a name. */
export function isAddress(host: string): boolean {
  return /:|^[\d.]+$/.test(host);
}

/** A canonical host's address, unless it is a name. */
export function addressOf(host: string): IpAddress | undefined {
  if (!isAddress(host)) return;
  if (host.includes(":")) return { width: 128, value: joinBits(parseIpv6(host)!, 16n) };
  return { width: 32, value: joinBits(host.split("."), 8n) };
}

function joinBits(parts: (string | number)[], bitsEach: bigint): bigint {
  return parts.reduce<bigint>((value, part) => value << bitsEach | BigInt(part), 0n);
}
