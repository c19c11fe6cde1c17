// DNS64 (RFC 6147): a name that has only IPv4 addresses gets them wrapped, as AAAA records.

import type { DnsQuestion, DnsRecord } from "../../dns/mod.ts";
import { formatIpv4Address, parseIpv4Address } from "../../ipv4/mod.ts";
import { formatIpv6Address, parseIpv6Address } from "../../ipv6/mod.ts";
import { LOCAL_TTL, type Resolution } from "../dns/resolvers.ts";
import { unwrap, wrap } from "./_addresses.ts";
import type { DnsOutcome } from "./types.ts";

/** By its AAAA records, a guest learns the NAT64 prefix (RFC 8880 §7.1). */
const PROBE_NAME = "ipv4only.arpa";
const PROBE_ADDRESSES = ["192.0.0.170", "192.0.0.171"];
const REVERSE_NAME = /^((?:[\da-f]\.){32})ip6\.arpa$/;

/** Answers a question, in lower case, by putting one or two to `resolve`. */
export function resolveWithDns64(
  question: DnsQuestion,
  resolve: (question: DnsQuestion) => DnsOutcome,
): DnsOutcome {
  const { name, type } = question;
  if (name === PROBE_NAME) return answerProbe(type);
  if (type === "AAAA") {
    return andThen(resolve(question), (resolution) => {
      const answers = resolution.answers.filter(isUsable);
      if (answers.some(({ type }) => type === "AAAA")) return { ...resolution, answers };
      // Even after NXDOMAIN, which some servers wrongly give for such a name (RFC 4074 §4.2).
      return andThen(resolve({ ...question, type: "A" }), wrapAll);
    });
  }
  const ipv4Name = ipv4ReverseName(name);
  if (!ipv4Name) return resolve(question);
  // RFC 6147 §5.3.1.
  return andThen(resolve({ ...question, name: ipv4Name }), ({ responseCode, answers }) => ({
    responseCode,
    answers: answers.filter(({ type }) => type === "PTR").map((record) => ({ ...record, name })),
  }));
}

function answerProbe(type: DnsQuestion["type"]): Resolution {
  const answers = PROBE_ADDRESSES
    .map((data): DnsRecord => ({ name: PROBE_NAME, type: "A", ttl: LOCAL_TTL, data }));
  if (type === "AAAA") return wrapAll({ answers });
  return { answers: type === "A" ? answers : [] };
}

function andThen(outcome: DnsOutcome, next: (resolution: Resolution) => DnsOutcome): DnsOutcome {
  return outcome instanceof Promise ? outcome.then(next) : next(outcome);
}

/** RFC 6147 §5.1.4: an IPv4-mapped address is of no use on a wire. */
function isUsable(record: DnsRecord): boolean {
  return record.type !== "AAAA" || parseIpv6Address(record.data) >> 32n !== 0xffffn;
}

function wrapAll(resolution: Resolution): Resolution {
  const answers = resolution.answers.flatMap((record): DnsRecord[] => {
    if (record.type !== "A") return [record];
    const address = parseIpv4Address(record.data);
    // These mean the guest itself, or that the name is blocked. Wrapped, they would mean the host.
    if (address === 0 || address >>> 24 === 127) return [];
    return [{ ...record, type: "AAAA", data: formatIpv6Address(wrap(address)) }];
  });
  return { ...resolution, answers };
}

/** The name under in-addr.arpa of the IPv4 address that a name under ip6.arpa wraps, if any. */
function ipv4ReverseName(name: string): string | undefined {
  const digits = REVERSE_NAME.exec(name)?.[1].split(".").reverse().join("");
  const address = digits === undefined ? undefined : unwrap(BigInt(`0x${digits}`));
  if (address === undefined) return;
  return `${formatIpv4Address(address).split(".").reverse().join(".")}.in-addr.arpa`;
}
