import { getServers } from "node:dns";
import { type DnsQuestion, DnsResponseCode } from "../../dns/mod.ts";
import { type Clock, systemClock } from "../../internal/clock.ts";
import { withDeadline } from "../../internal/deadline.ts";
import { NetworkError } from "../../internal/errors.ts";
import { isHostName } from "../../internal/names.ts";
import type { Address } from "../../internal/streams.ts";
import { isIpv4Address } from "../../ipv4/mod.ts";
import { type Resolution, type Resolver, upstreamResolver } from "../../stack/mod.ts";
import type { Lookup } from "../_policy/lookup.ts";
import { DestinationPolicy } from "../_policy/policy.ts";
import { systemCode } from "./_errors.ts";
import { socketDialler, systemLookup } from "./_system.ts";

/** Options of {@linkcode systemResolver}. */
export interface SystemResolverOptions {
  /**
   * The upstream's allow list. The names in it get stand-in addresses, so that the upstream is
   * told the name that it allows rather than a private address that it does not.
   */
  allow?: readonly string[];
  /** Finds addresses in place of the system. An unknown name is an error with code `ENOTFOUND`. */
  lookup?: Lookup;
  /** The DNS servers to ask for other record types, in place of the system's. */
  servers?: readonly Address[];
  /** The source of timers. */
  clock?: Clock;
}

/** In seconds. The system's lookup does not tell the real one. */
const ADDRESS_TTL = 60;
/** How long a silent server may hold up the next one. */
const SERVER_TIMEOUT_MS = 1500;

/**
 * Resolves as the host does: addresses through its lookup, which reads its hosts file, and every
 * other record type from its DNS servers.
 */
export function systemResolver(options: SystemResolverOptions = {}): Resolver {
  const { lookup = systemLookup, clock = systemClock } = options;
  const policy = new DestinationPolicy({ allow: options.allow });
  const dialler = socketDialler();

  async function findAddresses(name: string): Promise<Resolution> {
    try {
      const addresses = [...new Set(await lookup(name))].filter(isIpv4Address);
      return { answers: addresses.map((data) => ({ name, type: "A", ttl: ADDRESS_TTL, data })) };
    } catch (error) {
      if (systemCode(error) !== "ENOTFOUND") throw error;
      return { responseCode: DnsResponseCode.NoSuchName, answers: [] };
    }
  }

  async function askServers(question: DnsQuestion, signal: AbortSignal): Promise<Resolution> {
    const servers = options.servers ?? getServers().map(parseServer);
    const limit = { subject: "a DNS server", timeoutMs: SERVER_TIMEOUT_MS, clock, signal };
    for (const [index, server] of servers.entries()) {
      const ask = async (signal: AbortSignal) =>
        (await upstreamResolver(server, { clock })(question, { signal, upstream: dialler }))!;
      if (index === servers.length - 1) return await ask(signal);
      try {
        return await withDeadline(limit, ask);
      } catch { /* The next server may do better. */ }
    }
    throw new NetworkError("unreachable", "The system has no DNS server");
  }

  return (question, { signal }) => {
    const { name, type } = question;
    if (type !== "A" || !isHostName(name)) return askServers(question, signal);
    return policy.allowsName(name) ? undefined : findAddresses(name);
  };
}

/** Reads `address`, `ipv4:port` or `[ipv6]:port`. */
function parseServer(text: string): Address {
  const [, ipv4, ipv6, port = 53] = /^(?:([\d.]+)|\[(.+)]):(\d+)$/.exec(text) ?? [];
  return { hostname: ipv4 ?? ipv6 ?? text, port: Number(port) };
}
