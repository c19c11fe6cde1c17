import {
  decodeDns,
  DnsDeframer,
  type DnsMessage,
  type DnsQuestion,
  DnsResponseCode,
  encodeDns,
  frameDns,
} from "../../dns/mod.ts";
import type { Clock } from "../../internal/clock.ts";
import { withDeadline } from "../../internal/deadline.ts";
import { NetworkError } from "../../internal/errors.ts";
import { foldCase, isHostName } from "../../internal/names.ts";
import type { ByteStream } from "../../internal/streams.ts";
import { formatIpv4Address, isIpv4Address, parseIpv4Address } from "../../ipv4/mod.ts";
import type { Account } from "../_memory.ts";
import type { Upstream } from "../upstream.ts";
import type { NameTable } from "./_name_table.ts";
import { addressOnly, LOCAL_TTL, type Resolution, type Resolver } from "./resolvers.ts";

/** Under the five seconds for which most guests wait, so that they hear of the failure. */
const RESOLVER_TIMEOUT_MS = 4000;
const HEADER_SIZE = 12;
const MIN_UDP_SIZE = 512;
const MAX_UDP_SIZE = 4096;
/** The most that an unfinished query over TCP, and a response on its way, can hold. */
const TCP_BUFFER_SIZE = 128 * 1024;
const INTERNET = 1;
const OPT = 41;
const DNSSEC_OK = 0x8000;

export interface DnsServiceOptions {
  names: NameTable;
  resolver?: Resolver;
  upstream?: Upstream;
  /** The address of a name, in lower case, that the gateway serves itself. */
  localAddress(name: string): number | undefined;
  clock: Clock;
  onLimit(limit: string): void;
  onError(error: unknown): void;
}

/** The gateway's DNS server, without its sockets. */
export class DnsService {
  readonly #options: DnsServiceOptions;
  /** One for each lookup under way. */
  readonly #running = new Set<AbortController>();
  #closed = false;

  constructor(options: DnsServiceOptions) {
    this.#options = options;
  }

  /** The response to `bytes`, which are only lent, if they deserve one. Never rejects. */
  async answer(bytes: Uint8Array, transport: "udp" | "tcp"): Promise<Uint8Array | undefined> {
    const query = readQuery(bytes);
    // Answering a response could start an endless exchange.
    if (!query || query.isResponse || this.#closed) return;
    const udpSize = Math.min(Math.max(query.edns?.udpSize ?? 0, MIN_UDP_SIZE), MAX_UDP_SIZE);
    const maxSize = transport === "udp" ? udpSize : undefined;
    try {
      const resolution = refusal(query) ?? await this.#resolve(query.questions[0]);
      return encodeDns(respond(query, resolution), { maxSize });
    } catch (error) {
      if (this.#closed) return;
      this.#options.onError(error);
      return encodeDns(respond(query, failure(DnsResponseCode.ServerFailure)));
    }
  }

  /** Answers the queries on a TCP connection, one at a time, until it ends. */
  async serve(stream: ByteStream, memory: Account): Promise<void> {
    const reader = stream.readable.getReader();
    const writer = stream.writable.getWriter();
    const deframer = new DnsDeframer();
    for (let read; !(read = await reader.read()).done;) {
      memory.release(Infinity);
      memory.demand(TCP_BUFFER_SIZE + read.value.buffer.byteLength);
      // A little at a time, as a chunk of tiny messages would weigh many times its size.
      for (let at = 0; at < read.value.length; at += MIN_UDP_SIZE) {
        for (const query of deframer.feed(read.value.subarray(at, at + MIN_UDP_SIZE))) {
          const response = await this.answer(query, "tcp");
          if (response) await writer.write(frameDns(response));
        }
      }
    }
    deframer.end();
    await writer.close();
  }

  /** Gives up on every lookup. */
  close(): void {
    this.#closed = true;
    const reason = new NetworkError("closed", "The gateway is closed");
    for (const controller of this.#running) controller.abort(reason);
  }

  #run<T>(task: (signal: AbortSignal) => Promise<T>): Promise<T> {
    const controller = new AbortController();
    this.#running.add(controller);
    return task(controller.signal).finally(() => this.#running.delete(controller));
  }

  async #resolve(asked: DnsQuestion): Promise<Resolution> {
    const { names, resolver, upstream, clock } = this.#options;
    const name = foldCase(asked.name);
    const question = { ...asked, name };
    // There is no IPv6 here: an address would strand the guest, and NXDOMAIN would deny the name.
    if (question.type === "AAAA") return { answers: [] };

    const local = this.#options.localAddress(name);
    if (local !== undefined) return addressOnly(question, formatIpv4Address(local));

    const reversed = /^([\d.]+)\.in-addr\.arpa$/.exec(name)?.[1].split(".").reverse().join(".");
    const data = reversed && isIpv4Address(reversed) && names.nameOf(parseIpv4Address(reversed));
    if (data) {
      return { answers: asked.type === "PTR" ? [{ name, type: "PTR", ttl: LOCAL_TTL, data }] : [] };
    }

    const deadline = { subject: "the resolver", timeoutMs: RESOLVER_TIMEOUT_MS, clock };
    const resolution = resolver &&
      await this.#run((signal) =>
        withDeadline({ ...deadline, signal }, (signal) => resolver(question, { signal, upstream }))
      );
    if (resolution && !Array.isArray(resolution.answers)) {
      throw new TypeError("A resolver must return { answers } or undefined");
    }
    return resolution || this.#standIn(question);
  }

  #standIn(question: DnsQuestion): Resolution {
    const { name, type } = question;
    if (!isHostName(name) || name.endsWith(".arpa")) return failure(DnsResponseCode.NoSuchName);
    if (type !== "A") return { answers: [] };
    const address = this.#options.names.addressOf(name);
    if (address !== undefined) return addressOnly(question, formatIpv4Address(address));
    this.#options.onLimit("maxNames");
    return failure(DnsResponseCode.ServerFailure);
  }
}

/** A malformed query is read as its header with no question, which then earns FORMERR. */
function readQuery(bytes: Uint8Array): DnsMessage | undefined {
  if (bytes.length < HEADER_SIZE) return;
  try {
    return decodeDns(bytes);
  } catch {
    return decodeDns(new Uint8Array(bytes.subarray(0, HEADER_SIZE)).fill(0, 4));
  }
}

function failure(responseCode: number): Resolution {
  return { responseCode, answers: [] };
}

function refusal({ opcode, questions, additionals, edns }: DnsMessage): Resolution | undefined {
  if (opcode !== 0) return failure(DnsResponseCode.NotImplemented);
  // RFC 9619 §4: one question. RFC 6891 §6.1.1: one OPT record, owned by the root.
  if (questions.length !== 1 || additionals.some(({ type }) => type === OPT)) {
    return failure(DnsResponseCode.FormatError);
  }
  if (edns?.version) return failure(DnsResponseCode.BadVersion);
  if (questions[0].class !== INTERNET) return failure(DnsResponseCode.NotImplemented);
}

function respond(query: DnsMessage, resolution: Resolution): Partial<DnsMessage> {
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
    answers: resolution.answers.filter(({ type }) => type !== "AAAA")
      .map((record) => foldCase(record.name) === folded ? { ...record, name } : record),
    authorities: resolution.authorities,
    edns: edns && { udpSize: MAX_UDP_SIZE, version: 0, flags: edns.flags & DNSSEC_OK, options: [] },
  };
}
