import type { DnsQuestion, DnsRecord } from "../../dns/mod.ts";
import { type Clock, systemClock } from "../../internal/clock.ts";
import {
  checkOptions,
  checkRange,
  checkText,
  checkType,
  parseField,
} from "../../internal/checks.ts";
import { NetworkError } from "../../internal/errors.ts";
import { foldCase, plainName } from "../../internal/names.ts";
import type { Address } from "../../internal/streams.ts";
import { parseIpv4Address } from "../../ipv4/mod.ts";
import { parseIpv6Address } from "../../ipv6/mod.ts";
import type { Upstream } from "../upstream.ts";
import { exchange } from "./_exchange.ts";

/** A resolver's answer to one question. */
export interface Resolution {
  /** A `DnsResponseCode`; no error by default. */
  responseCode?: number;
  /** The records found. None, with no error, means that the name has none of that type. */
  answers: DnsRecord[];
  /** Records for the authority section, such as the SOA that lets a guest cache a miss. */
  authorities?: DnsRecord[];
}

/**
 * Answers a guest's question, whose name is in lower case. `undefined` leaves the name to the
 * gateway, which gives it a stand-in address. If it throws or is too slow, the guest gets SERVFAIL.
 */
export type Resolver = (
  question: DnsQuestion,
  context: { signal: AbortSignal; upstream: Upstream | undefined },
) => Resolution | undefined | Promise<Resolution | undefined>;

/** In seconds. Short, so that a guest asks again long before a stand-in could be forgotten. */
export const LOCAL_TTL = 60;

/** The answer for a name that has one address and nothing else. */
export function addressOnly({ name, type }: DnsQuestion, address: string): Resolution {
  const ANY = 255;
  const own = address.includes(":") ? "AAAA" : "A";
  return {
    answers: type === own || type === ANY
      ? [{ name, type: own, ttl: LOCAL_TTL, data: address }]
      : [],
  };
}

/** Gives every name the same address, of either family. */
export function fixedResolver(address: string): Resolver {
  parseField(address, "address", parseAddress);
  return (question) => addressOnly(question, address);
}

/** Gives the listed names their addresses. The rest go to `fallback`, or get stand-ins. */
export function tableResolver(names: Record<string, string>, fallback?: Resolver): Resolver {
  // A Map or a list would pass for an empty table.
  if (Object(names) !== names || Symbol.iterator in names) {
    throw new TypeError("names must be a plain object");
  }
  if (fallback !== undefined) checkType(fallback, "fallback", "function");
  const table = new Map<string, Resolver>();
  for (const [name, address] of Object.entries(names)) {
    parseField(address, `names[${JSON.stringify(name)}]`, parseAddress);
    table.set(plainName(name), fixedResolver(address));
  }
  return (question, context) =>
    (table.get(foldCase(question.name)) ?? fallback)?.(question, context);
}

function parseAddress(text: string): number | bigint {
  return text.includes(":") ? parseIpv6Address(text) : parseIpv4Address(text);
}

/** Asks a DNS server through the gateway's upstream: over UDP, and TCP where that will not do. */
export function upstreamResolver(
  server: Address,
  options: { clock?: Clock } = {},
): Resolver {
  const { clock = systemClock } = checkOptions(options, { clock: "any" });
  checkText(server?.hostname, "The server's hostname");
  checkRange("The server's port", server.port, 1, 0xffff);
  checkType(clock?.schedule, "clock.schedule", "function");
  return (question, { signal, upstream }) => {
    if (!upstream) throw new NetworkError("unreachable", "Cannot ask a DNS server: no upstream");
    return exchange(question, upstream, server, { clock, signal });
  };
}
