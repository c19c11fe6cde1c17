// What the DNS service accepts as a query, and how it words a response.

import { decodeDns, type DnsMessage, DnsResponseCode, encodeDns } from "../../dns/mod.ts";
import { foldCase } from "../../internal/names.ts";
import type { Resolution } from "./resolvers.ts";

const HEADER_SIZE = 12;
const MIN_UDP_SIZE = 512;
const MAX_UDP_SIZE = 4096;
const INTERNET = 1;
const OPT = 41;
const DNSSEC_OK = 0x8000;

/** A malformed query is read as its header with no question, which then earns FORMERR. */
export function readQuery(bytes: Uint8Array): DnsMessage | undefined {
  if (bytes.length < HEADER_SIZE) return;
  try {
    return decodeDns(bytes);
  } catch {
    return decodeDns(new Uint8Array(bytes.subarray(0, HEADER_SIZE)).fill(0, 4));
  }
}

export function failure(responseCode: number): Resolution {
  return { responseCode, answers: [] };
}

/** The answer to a query that is not to be resolved at all. */
export function rejection(
  { opcode, questions, additionals, edns }: DnsMessage,
): Resolution | undefined {
  if (opcode !== 0) return failure(DnsResponseCode.NotImplemented);
  // RFC 9619 §4: one question. RFC 6891 §6.1.1: one OPT record, owned by the root.
  if (questions.length !== 1 || additionals.some(({ type }) => type === OPT)) {
    return failure(DnsResponseCode.FormatError);
  }
  if (edns?.version) return failure(DnsResponseCode.BadVersion);
  if (questions[0].class !== INTERNET) return failure(DnsResponseCode.NotImplemented);
}

/** Throws if a record cannot be written. */
export function encodeResponse(
  query: DnsMessage,
  resolution: Resolution,
  isUdp: boolean,
): Uint8Array {
  const udpSize = Math.min(Math.max(query.edns?.udpSize ?? 0, MIN_UDP_SIZE), MAX_UDP_SIZE);
  return encodeDns(responseTo(query, resolution), { maxSize: isUdp ? udpSize : undefined });
}

function responseTo(query: DnsMessage, resolution: Resolution): Partial<DnsMessage> {
  const { id, opcode, recursionDesired, checkingDisabled, edns } = query;
  const questions = query.questions.slice(0, 1);
  const name = questions[0]?.name ?? "";
  const folded = foldCase(name);
  return {
    id,
    opcode,
    recursionDesired,
    checkingDisabled,
    isResponse: true,
    recursionAvailable: true,
    responseCode: resolution.responseCode,
    questions,
    // The question's own spelling compresses to a pointer, the only form that some guests read.
    answers: resolution.answers
      .map((record) => foldCase(record.name) === folded ? { ...record, name } : record),
    authorities: resolution.authorities,
    edns: edns && { udpSize: MAX_UDP_SIZE, version: 0, flags: edns.flags & DNSSEC_OK, options: [] },
  };
}
