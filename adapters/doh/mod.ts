/**
 * A resolver that asks a DNS over HTTPS server (RFC 8484). It works wherever `fetch` does.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { dohResolver } from "@guestwire/guestwire/adapters/doh";
 * import { decodeDns, encodeDns } from "@guestwire/guestwire/dns";
 *
 * // This fetch stands in for a server that knows no names.
 * const resolver = dohResolver("dns.example", {
 *   async fetch(url, init) {
 *     assert.equal(url, "https://dns.example/dns-query");
 *     const query = decodeDns(init.body as Uint8Array);
 *     return new Response(encodeDns({ ...query, isResponse: true, responseCode: 3 }));
 *   },
 * });
 * const context = { signal: new AbortController().signal, upstream: undefined };
 * assert.equal((await resolver({ name: "a.example", type: "A" }, context))?.responseCode, 3);
 * ```
 *
 * @module
 */
import { type DnsRecord, encodeDns, matchDnsResponse } from "../../dns/mod.ts";
import { concat } from "../../internal/bytes.ts";
import { ignore, NetworkError } from "../../internal/errors.ts";
import { checkOptions, checkText, parseField } from "../../internal/checks.ts";
import type { Resolver } from "../../stack/mod.ts";

export type { DnsQuestion, DnsRecord, DnsRecordData, DnsType } from "../../dns/mod.ts";
export type { Address, ByteStream, DatagramFlow } from "../../internal/streams.ts";
export type { Resolution, Resolver } from "../../stack/mod.ts";
export type { DialOptions, MemoryAccount, NameVerdict, Upstream } from "../../stack/mod.ts";

/** Options of {@linkcode dohResolver}. */
export interface DohResolverOptions {
  /** Makes the requests, in place of the global `fetch`. */
  fetch?: (url: string, init: RequestInit) => Promise<Response>;
}

const MEDIA_TYPE = "application/dns-message";
/** RFC 8484 §6. */
const MAX_RESPONSE_SIZE = 0xffff;

/** Asks the server at `url`. A bare host name means `https://HOST/dns-query`. */
export function dohResolver(url: string | URL, options: DohResolverOptions = {}): Resolver {
  if (!(url instanceof URL)) checkText(url, "url");
  checkOptions(options, { fetch: "function" });
  // RFC 8484 §4.1: a POST expands the URI template with no variables. A `URL` has escaped its braces.
  const text = String(url).replace(/(\{|%7B)[?&/]?[\w,]+(\}|%7D)/g, "");
  const server = parseField(
    text,
    "url",
    () => new URL(text.includes("://") ? text : `https://${text}`),
  );
  if (!text.includes("/")) server.pathname = "/dns-query";
  const { href, host, protocol } = server;
  if (!/^https?:$/.test(protocol)) throw new TypeError(`Cannot use ${href} for DNS over HTTPS`);
  const failure = (reason: string) =>
    new NetworkError("unreachable", `DNS server ${host} ${reason}`);

  return async (question, { signal }) => {
    const query = encodeDns({ recursionDesired: true, questions: [question] });
    const response = await (options.fetch ?? fetch)(href, {
      method: "POST",
      headers: { "accept": MEDIA_TYPE, "content-type": MEDIA_TYPE },
      body: query,
      credentials: "omit",
      signal,
    });
    const reader = response.body?.getReader();
    const chunks = [];
    try {
      if (!response.ok) throw failure(`answered with status ${response.status}`);
      // RFC 8484 §4.2: such as a captive portal's page.
      if (/^text\/html/i.test(response.headers.get("content-type") ?? "")) {
        throw failure("sent a web page");
      }
      for (let size = 0, read; reader && !(read = await reader.read()).done;) {
        size += read.value.length;
        if (size > MAX_RESPONSE_SIZE) throw failure("sent too large a response");
        chunks.push(read.value);
      }
    } finally {
      reader?.cancel().catch(ignore);
    }
    const message = matchDnsResponse(query, concat(chunks));
    if (!message || message.truncated) throw failure("sent no whole answer to the question");
    const age = Number(/^\d+/.exec(response.headers.get("age") ?? "")?.[0] ?? 0);
    return {
      ...message,
      answers: aged(message.answers, age),
      authorities: aged(message.authorities, age),
    };
  };
}

/** RFC 8484 §5.1: the time that a response spent in an HTTP cache comes off its records' lives. */
function aged(records: DnsRecord[], seconds: number): DnsRecord[] {
  return records.map((record) => ({ ...record, ttl: Math.max(0, record.ttl - seconds) }));
}
