import { checkList } from "../../internal/checks.ts";
import {
  DestinationList,
  type Entry,
  isBlock,
  parseEntry,
} from "../../internal/destination_list.ts";
import { bitsOf, canonicalHost, isAddress, translatedHost } from "../../internal/hosts.ts";
import { printable } from "../../internal/text.ts";

/** Stands for the address of a client whose runtime gives none. All such clients share limits. */
const UNKNOWN = "unknown";

/** Returns a function that finds a client's address, from the peer's and from X-Forwarded-For. */
export function addressFinder(
  trustedProxies: readonly string[] = [],
): (peer?: string, forwardedFor?: string | null) => string {
  const trusted = new DestinationList(checkList(trustedProxies, "trustedProxies").map(readProxy));
  return (peer = "", forwardedFor) => {
    let client = readAddress(peer);
    // Each proxy appends its own peer. Whatever precedes a trusted proxy's entry may be forged.
    const hops = forwardedFor?.split(",") ?? [];
    while (client && hops.length > 0 && trusted.has(client)) {
      const hop = readAddress(hops.pop()!);
      if (!hop) break;
      client = hop;
    }
    return client ?? UNKNOWN;
  };
}

/** What limits are kept by: an IPv4 address, or the /64 that one IPv6 subscriber has. */
export function subscriberOf(client: string): string {
  // Behind NAT64, one /64 holds all of IPv4.
  const address = translatedHost(client);
  return address.includes(":") ? bitsOf(address).slice(0, 64) : address;
}

/** Reads an entry of `trustedProxies`, or gives `undefined`. */
export function parseProxy(text: string): Entry | undefined {
  const entry = parseEntry(text);
  if (entry && isBlock(entry) && !entry.ports) return entry;
}

function readProxy(text: string): Entry {
  const entry = typeof text === "string" && parseProxy(text);
  if (entry) return entry;
  const found = printable(String(text));
  throw new TypeError(`Cannot use "${found}" in trustedProxies: expected an address or CIDR block`);
}

/** The canonical form of an address, which may come with a port, brackets or a zone. */
function readAddress(text: string): string | undefined {
  const [, bracketed, dotted] = /^\[(.*)\](?::\d+)?$|^([\d.]+):\d+$/.exec(text.trim()) ?? [];
  const host = canonicalHost((bracketed ?? dotted ?? text.trim()).replace(/%.*/, ""));
  return host && isAddress(host) ? host : undefined;
}
