import { DnsResponseCode } from "../../dns/mod.ts";
import type { Clock } from "../../internal/clock.ts";
import { messageOf, NetworkError } from "../../internal/errors.ts";
import { plainName } from "../../internal/names.ts";
import type { Address } from "../../internal/streams.ts";
import { printable } from "../../internal/text.ts";
import type { Upstream } from "../upstream.ts";
import { exchange } from "./_exchange.ts";
import type { Resolution, Resolver } from "./resolvers.ts";

export type AddressType = "A" | "AAAA";

/** Asks a recursive server for the addresses of `name`; there is at least one. */
export async function lookUp(
  name: string,
  dialler: Pick<Required<Upstream>, "connect" | "connectUdp">,
  server: Address,
  options: { clock: Clock; signal?: AbortSignal; types?: AddressType[] },
): Promise<string[]> {
  const ask = (type: AddressType) => exchange({ name, type }, dialler, server, options);
  try {
    return (await findAddresses(name, options.types ?? ["A"], ask))!;
  } catch (cause) {
    options.signal?.throwIfAborted();
    throw lookupError(name, cause);
  }
}

/**
 * The addresses of the first of `types` that `name` has. Throws if it has none, and gives
 * `undefined` if `ask` does.
 */
export async function findAddresses(
  name: string,
  types: AddressType[],
  ask: (type: AddressType) => ReturnType<Resolver>,
): Promise<string[] | undefined> {
  for (const type of types) {
    const resolution = await ask(type);
    const addresses = resolution && addressesIn(resolution, name, type);
    if (addresses?.length !== 0) return addresses;
  }
  throw new Error(types.includes("AAAA") ? "no address" : "no IPv4 address");
}

/** The addresses that `name` or its aliases have in a resolution. */
function addressesIn(
  { responseCode, answers }: Resolution,
  name: string,
  type: AddressType,
): string[] {
  if (responseCode === DnsResponseCode.NoSuchName) throw new Error("no such name");
  if (responseCode) throw new Error(`response code ${responseCode}`);

  // A set visits what is added while it is walked, once each, so an alias loop ends.
  const aliases = new Set([plainName(name)]);
  const owners = answers.map((record) => plainName(record.name));
  const addresses: string[] = [];
  for (const alias of aliases) {
    answers.forEach((record, index) => {
      if (owners[index] !== alias) return;
      if (record.type === "CNAME") aliases.add(plainName(record.data));
      if (record.type === type) addresses.push(record.data);
    });
  }
  return addresses;
}

export function lookupError(name: string, cause: unknown): NetworkError {
  const code = cause instanceof NetworkError ? cause.code : "unreachable";
  const message = printable(`Cannot resolve ${name}: ${messageOf(cause)}`);
  return new NetworkError(code, message, { cause });
}
