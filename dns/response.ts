import { foldCase } from "../internal/names.ts";
import { decodeDns } from "./decode.ts";
import { type DnsMessage, DnsResponseCode } from "./types.ts";

/** Decodes `bytes` if they are the response to the encoded `query` (RFC 5452 §9.1). Never throws. */
export function matchDnsResponse(query: Uint8Array, bytes: Uint8Array): DnsMessage | undefined {
  try {
    const { id, questions: [asked] } = decodeDns(query);
    const response = decodeDns(bytes);
    const [echoed] = response.questions;
    // Some servers leave the question out of a refusal.
    const matches = echoed
      ? echoed.type === asked.type && foldCase(echoed.name) === foldCase(asked.name)
      : response.responseCode !== DnsResponseCode.NoError;
    return response.isResponse && response.id === id && matches ? response : undefined;
  } catch {
    return;
  }
}
