import { messageOf, NetworkError } from "../../internal/errors.ts";
import { printable } from "../../internal/text.ts";
import { canonicalHost, isAddress } from "./host.ts";

/** Finds the IP addresses of a name. */
export type Lookup = (hostname: string) => Promise<string[]>;

interface SystemDns {
  lookup(hostname: string, options: { all: true }): Promise<{ address: string }[]>;
}

/** The system's resolver, where the runtime has one. */
export function runtimeLookup(): Lookup | undefined {
  const { process } = globalThis as { process?: { getBuiltinModule?(id: string): unknown } };
  const dns = process?.getBuiltinModule?.("node:dns/promises") as SystemDns | undefined;
  if (!dns) return;
  return async (name) => (await dns.lookup(name, { all: true })).map(({ address }) => address);
}

/** The canonical addresses of `name`; there is at least one. */
export async function resolve(name: string, lookup: Lookup): Promise<string[]> {
  try {
    const addresses = (await lookup(name)).map((address) => canonicalHost(address) ?? "");
    if (addresses.length > 0 && addresses.every(isAddress)) return addresses;
    throw new Error("no usable address");
  } catch (cause) {
    const message = `Cannot resolve ${name}: ${printable(messageOf(cause))}`;
    throw new NetworkError("unreachable", message, { cause });
  }
}
