import { DnsResponseCode } from "../../dns/mod.ts";
import type { Clock } from "../../internal/clock.ts";
import { messageOf, NetworkError } from "../../internal/errors.ts";
import { plainName } from "../../internal/names.ts";
import type { Address } from "../../internal/streams.ts";
import { printable } from "../../internal/text.ts";
import type { Upstream } from "../upstream.ts";
import { exchange } from "./_exchange.ts";
import type { Resolution } from "./resolvers.ts";

/** Asks a recursive server for the IPv4 addresses of `name`; there is at least one. */
export async function lookUp(
  name: string,
  dialler: Pick<Required<Upstream>, "connect" | "connectUdp">,
  server: Address,
  options: { clock: Clock; signal?: AbortSignal },
): Promise<string[]> {
  try {
    return addressesIn(await exchange({ name, type: "A" }, dialler, server, options), name);
  } catch (cause) {
    options.signal?.throwIfAborted();
    throw lookupError(name, cause);
  }
}

/** The IPv4 addresses that `name` or its aliases have in a resolution. Throws if there is none. */
export function addressesIn({ responseCode, answers }: Resolution, name: string): string[] {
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
      if (record.type === "A") addresses.push(record.data);
    });
  }
  if (addresses.length === 0) throw new Error("no IPv4 address");
  return addresses;
}

export function lookupError(name: string, cause: unknown): NetworkError {
  const code = cause instanceof NetworkError ? cause.code : "unreachable";
  const message = printable(`Cannot resolve ${name}: ${messageOf(cause)}`);
  return new NetworkError(code, message, { cause });
}
