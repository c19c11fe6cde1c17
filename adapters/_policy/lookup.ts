import { messageOf, NetworkError } from "../../internal/errors.ts";
import { canonicalHost, isAddress } from "../../internal/hosts.ts";
import { printable } from "../../internal/text.ts";

/** Finds the IP addresses of a name. */
export type Lookup = (hostname: string) => Promise<string[]>;

interface SystemDns {
  lookup(hostname: string, options: { all: true }): Promise<{ address: string }[]>;
}

/**
 * The system's lookups cannot be cancelled, so a guest that keeps hanging up could pile them up.
 * This allows one for each connection that a gateway takes by default.
 */
const MAX_LOOKUPS = 16_384;
let lookupsUnderWay = 0;
let sharedLookup: Lookup | undefined;

/** Looks a name up as the host's own programs do, so its hosts file counts. */
export async function lookUpWith(dns: SystemDns, name: string): Promise<string[]> {
  if (lookupsUnderWay === MAX_LOOKUPS) throw new NetworkError("limit", "too many lookups wait");
  lookupsUnderWay++;
  try {
    return (await dns.lookup(name, { all: true })).map(({ address }) => address);
  } finally {
    lookupsUnderWay--;
  }
}

/**
 * Has the whole process use `lookup` as the system's resolver, since all share one thread pool. It
 * is handed in because it needs `node:` modules, which a page cannot load.
 */
export function shareSystemLookup(lookup: Lookup): Lookup {
  return sharedLookup = lookup;
}

/** The system's resolver, where the runtime has one. */
export function runtimeLookup(): Lookup | undefined {
  const { process } = globalThis as { process?: { getBuiltinModule?(id: string): unknown } };
  const dns = process?.getBuiltinModule?.("node:dns/promises") as SystemDns | undefined;
  return dns && ((name) => sharedLookup?.(name) ?? lookUpWith(dns, name));
}

/** The canonical addresses of `name`; there is at least one. */
export async function resolve(name: string, lookup: Lookup): Promise<string[]> {
  try {
    const addresses = (await lookup(name)).map((address) => canonicalHost(address) ?? "");
    if (addresses.length > 0 && addresses.every(isAddress)) return addresses;
    throw new Error("no usable address");
  } catch (cause) {
    // The gateway's own lookup has said so already.
    const failure = `Cannot resolve ${name}: `;
    const message = failure + printable(messageOf(cause).replace(failure, ""));
    const isLimit = cause instanceof NetworkError && cause.code === "limit";
    throw new NetworkError(isLimit ? "limit" : "unreachable", message, { cause });
  }
}
