// Which family of a name's addresses the host can use. `type` is "A" or "AAAA".

import type { DnsType } from "../../dns/mod.ts";
import { parseIpv6 } from "../../internal/ipv6_text.ts";
import { isIpv4Address } from "../../ipv4/mod.ts";
import type { Resolution } from "../../stack/mod.ts";
import { runtimeSockets } from "../_node/sockets.ts";

/** How many of a name's addresses are tried for a route. Nothing is sent, so any port will do. */
const MAX_ROUTE_CHECKS = 4, ANY_PORT = 9;

export function addressesIn({ answers }: Resolution, type: DnsType): string[] {
  return answers.flatMap((record) => record.type === type ? [record.data as string] : []);
}

/** The distinct addresses that a record of `type` can hold. One with a zone, or mapped, is neither. */
export function addressesOf(type: DnsType, found: string[]): string[] {
  const isIpv6 = (address: string) => !!parseIpv6(address) && !/^::ffff:/i.test(address);
  return [...new Set(found)].filter(type === "A" ? isIpv4Address : isIpv6);
}

export function otherFamily(type: DnsType): DnsType {
  return type === "A" ? "AAAA" : "A";
}

/**
 * The answer that leads a guest to the family that it did not ask for. With a stand-in, the upstream
 * is dialled by name. With no AAAA record, the gateway wraps the A records (RFC 6147).
 */
export function byOtherFamily(type: DnsType): Resolution | undefined {
  return type === "A" ? undefined : { answers: [] };
}

/** Whether the host can reach a name only in the family that was not asked for. */
export async function needsOtherFamily(type: DnsType, found: string[]): Promise<boolean> {
  const asked = addressesOf(type, found);
  const others = addressesOf(otherFamily(type), found);
  if (others.length === 0) return false;
  return asked.length === 0 || (!await hasRoute(asked) && await hasRoute(others));
}

export async function hasRoute(addresses: string[]): Promise<boolean> {
  for (const hostname of addresses.slice(0, MAX_ROUTE_CHECKS)) {
    try {
      await runtimeSockets().checkRoute({ hostname, port: ANY_PORT });
      return true;
    } catch { /* The next address may have one. */ }
  }
  return false;
}
