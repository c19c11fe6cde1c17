import { formatIpv4Address } from "../../ipv4/mod.ts";
import { addressOf, canonicalHost, type IpAddress } from "./host.ts";

/** The addresses that differ from this one only in their last `hostBits`. */
export interface Block extends IpAddress {
  hostBits: bigint;
}

/** Reads an address or a CIDR block, or gives `undefined`. */
export function parseBlock(text: string): Block | undefined {
  const [, first = "", prefixLength] = /^([^/]*)(?:\/(\d+))?$/.exec(text) ?? [];
  const host = canonicalHost(first);
  const address = host && addressOf(host);
  const isIpv6Text = first.includes(":");
  // Only plain dotted quads: "10.1/16" would otherwise mean 10.0.0.1/16.
  if (!address || (!isIpv6Text && host !== first)) return;
  const textWidth = isIpv6Text ? 128 : 32;
  const hostBits = textWidth - Number(prefixLength ?? textWidth);
  if (hostBits >= 0 && hostBits <= address.width) return { ...address, hostBits: BigInt(hostBits) };
}

export function isInBlock(address: IpAddress, { width, value, hostBits }: Block): boolean {
  return address.width === width && address.value >> hostBits === value >> hostBits;
}

/** IPv6 blocks that lead to an IPv4 address, and how many bits follow that address. */
const TUNNELS: [block: Block, trailingBits: bigint][] = [
  [parseBlock("64:ff9b::/96")!, 0n], // NAT64, RFC 6052 §2.2
  [parseBlock("2002::/16")!, 80n], // 6to4, RFC 3056 §2
];

/** Where a canonical host leads: to itself, unless it is unspecified or a tunnel's address. */
export function reachedHost(host: string): string {
  // Linux and the BSDs connect these to loopback.
  if (host === "0.0.0.0") return "127.0.0.1";
  if (host === "::") return "::1";
  const address = addressOf(host);
  for (const [block, trailingBits] of TUNNELS) {
    if (!address || !isInBlock(address, block)) continue;
    return formatIpv4Address(Number(BigInt.asUintN(32, address.value >> trailingBits)));
  }
  return host;
}
