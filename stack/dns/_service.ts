import { DnsDeframer, type DnsQuestion, DnsResponseCode, frameDns } from "../../dns/mod.ts";
import type { Clock } from "../../internal/clock.ts";
import { withDeadline } from "../../internal/deadline.ts";
import { ignore, NetworkError } from "../../internal/errors.ts";
import { foldCase, isHostName, plainName } from "../../internal/names.ts";
import type { ByteStream } from "../../internal/streams.ts";
import { formatIpv4Address, isIpv4Address, parseIpv4Address } from "../../ipv4/mod.ts";
import type { Account } from "../../internal/memory.ts";
import type { RefusalEvent } from "../events.ts";
import type { Dns64 } from "../ipv6/types.ts";
import type { Upstream } from "../upstream.ts";
import { encodeResponse, failure, readQuery, rejection } from "./_messages.ts";
import type { NameTable } from "./_name_table.ts";
import { type AddressType, findAddresses, lookupError } from "./_stub_resolver.ts";
import { addressOnly, LOCAL_TTL, type Resolution, type Resolver } from "./resolvers.ts";

/** Under the five seconds for which most guests wait, so that they hear of the failure. */
const RESOLVER_TIMEOUT_MS = 4000;
/** The most that an unfinished query over TCP can hold. */
const TCP_BUFFER_SIZE = 64 * 1024;
/** A chunk of tiny messages would weigh many times its size, so it is split a little at a time. */
const TCP_SLICE_SIZE = 512;
/** How many of one connection's queries may be under way, and what each is charged meanwhile. */
const MAX_TCP_QUERIES = 16;
const QUERY_OVERHEAD = 2048;

export interface DnsServiceOptions {
  names: NameTable;
  resolver?: Resolver;
  upstream?: Upstream;
  /** Present with the `ipv6` option. Without it, a guest gets no AAAA record. */
  dns64?: Dns64;
  /** The address of a name, in lower case, that the gateway serves itself. */
  localAddress(name: string): number | undefined;
  clock: Clock;
  onLimit(limit: string): void;
  onError(error: unknown): void;
  onRefusal(refusal: RefusalEvent): void;
}

/** Who asks, which is a link, and how they give up. */
export interface Asking {
  asker?: object;
  signal?: AbortSignal;
}

/** An encoded response, unless none is due. It is a promise only if a resolver is waited for. */
type Answer = Uint8Array | undefined | Promise<Uint8Array | undefined>;

/** The gateway's DNS server, without its sockets. */
export class DnsService {
  readonly #options: DnsServiceOptions;
  /** One for each lookup under way. */
  readonly #running = new Set<AbortController>();
  #closed = false;

  constructor(options: DnsServiceOptions) {
    this.#options = options;
  }

  /** Answers a query over UDP, whose `bytes` are only lent. It never throws or rejects. */
  answerDatagram(bytes: Uint8Array, asking: Asking = {}): Answer {
    return this.#answer(bytes, true, asking);
  }

  /** Answers a TCP connection's queries until it ends, each when it is ready (RFC 7766 §6.2.1.1). */
  async serve(stream: ByteStream, memory: Account, asker?: object): Promise<void> {
    const reader = stream.readable.getReader();
    const writer = stream.writable.getWriter();
    const deframer = new DnsDeframer();
    const underWay = new Set<Promise<void>>();
    const reply = async (query: Uint8Array) => {
      const charge = QUERY_OVERHEAD + query.length;
      memory.demand(charge);
      const response = await this.#answer(query, false, { asker });
      if (response) {
        memory.demand(response.length);
        await writer.write(frameDns(response));
      }
      memory.release(charge + (response?.length ?? 0));
    };
    const start = (query: Uint8Array) => {
      // Resetting the connection also fails the reading.
      const replied = reply(query).catch((error) => writer.abort(error).catch(ignore));
      underWay.add(replied);
      replied.then(() => underWay.delete(replied));
    };

    memory.demand(TCP_BUFFER_SIZE);
    for (let read; !(read = await reader.read()).done;) {
      const chunk = read.value;
      memory.demand(chunk.buffer.byteLength);
      for (let at = 0; at < chunk.length; at += TCP_SLICE_SIZE) {
        for (const query of deframer.feed(chunk.subarray(at, at + TCP_SLICE_SIZE))) {
          while (underWay.size >= MAX_TCP_QUERIES) await Promise.race(underWay);
          start(query);
        }
      }
      memory.release(chunk.buffer.byteLength);
    }
    await Promise.all(underWay);
    deframer.end();
    await writer.close();
  }

  /** As `DialOptions.lookup`. */
  readonly lookUp = async (name: string): Promise<string[] | undefined> => {
    if (this.#closed || !this.#options.upstream?.judgeName?.(plainName(name)).needsStandIn) return;
    try {
      const ask = (type: AddressType) =>
        this.#askResolver({ name: plainName(name), type, class: 1 });
      return await findAddresses(name, this.#options.dns64 ? ["A", "AAAA"] : ["A"], ask);
    } catch (cause) {
      throw lookupError(name, cause);
    }
  };

  /** Gives up on every lookup. */
  close(): void {
    this.#closed = true;
    const reason = new NetworkError("closed", "The gateway is closed");
    for (const controller of this.#running) controller.abort(reason);
  }

  #answer(bytes: Uint8Array, isUdp: boolean, asking: Asking): Answer {
    const query = readQuery(bytes);
    // Answering a response could start an endless exchange.
    if (!query || query.isResponse || this.#closed) return;
    const encode = (resolution: Resolution) => {
      const answers = resolution.answers.filter(({ type }) =>
        type !== "AAAA" || this.#options.dns64
      );
      return encodeResponse(query, { ...resolution, answers }, isUdp);
    };
    const fail = (error: unknown) => {
      if (this.#closed || asking.signal?.aborted) return;
      this.#options.onError(error);
      return encode(failure(DnsResponseCode.ServerFailure));
    };
    try {
      const resolution = rejection(query) ?? this.#resolve(query.questions[0], asking);
      return resolution instanceof Promise
        ? resolution.then(encode).catch(fail)
        : encode(resolution);
    } catch (error) {
      return fail(error);
    }
  }

  #resolve(asked: DnsQuestion, asking: Asking): Resolution | Promise<Resolution> {
    const { dns64 } = this.#options;
    const question = { ...asked, name: foldCase(asked.name) };
    if (dns64) return dns64(question, (question) => this.#findRecords(question, asking));
    // An IPv6 address would strand the guest, and NXDOMAIN would deny the name.
    return question.type === "AAAA" ? { answers: [] } : this.#findRecords(question, asking);
  }

  #findRecords(question: DnsQuestion, asking: Asking): Resolution | Promise<Resolution> {
    const { upstream, onRefusal } = this.#options;
    const { name, type } = question;
    const own = this.#ownRecords(question);
    if (own) return own;

    const { refusedBy, needsStandIn } = upstream?.judgeName?.(name) ?? {};
    if (refusedBy) {
      // DNS64 goes on to ask for A, which reports the refusal.
      if (type !== "AAAA") onRefusal({ hostname: name, protocol: "dns", rule: refusedBy });
      return failure(DnsResponseCode.NoSuchName);
    }
    const standIn = () => this.#standIn(question, asking.asker);
    // The upstream gets the name, for its lists to judge, and asks for the addresses by `lookUp`.
    if (needsStandIn && (type === "A" || type === "AAAA")) return standIn();
    const outcome = this.#askResolver(question, asking.signal);
    if (outcome instanceof Promise) return outcome.then((resolution) => resolution ?? standIn());
    return outcome ?? standIn();
  }

  /** Gives `undefined` where the name is left to the gateway. */
  #askResolver(question: DnsQuestion, signal?: AbortSignal): ReturnType<Resolver> {
    const { resolver, upstream } = this.#options;
    if (!resolver) return;
    const check = (resolution: Resolution | undefined) => {
      if (!resolution || Array.isArray(resolution.answers)) return resolution || undefined;
      throw new TypeError("A resolver must return { answers } or undefined");
    };
    const lookup = new AbortController();
    const outcome = resolver(question, { signal: lookup.signal, upstream });
    if (!outcome || !("then" in Object(outcome))) return check(outcome as Resolution | undefined);
    return this.#waitFor(Promise.resolve(outcome), lookup, signal).then(check);
  }

  /** What the gateway knows without asking: the names that it serves, and its stand-ins' names. */
  #ownRecords(question: DnsQuestion): Resolution | undefined {
    const { name, type } = question;
    const local = this.#options.localAddress(name);
    if (local !== undefined) return addressOnly(question, formatIpv4Address(local));

    const reversed = /^([\d.]+)\.in-addr\.arpa$/.exec(name)?.[1].split(".").reverse().join(".");
    if (!reversed || !isIpv4Address(reversed)) return;
    const data = this.#options.names.nameOf(parseIpv4Address(reversed));
    if (data) return { answers: type === "PTR" ? [{ name, type, ttl: LOCAL_TTL, data }] : [] };
  }

  /** Waits for a resolver, and aborts its `lookup` on giving up. */
  async #waitFor<T>(
    outcome: Promise<T>,
    lookup: AbortController,
    signal?: AbortSignal,
  ): Promise<T> {
    const { clock } = this.#options;
    const deadline = { subject: "the resolver", timeoutMs: RESOLVER_TIMEOUT_MS, clock };
    signal?.addEventListener("abort", () => lookup.abort(signal.reason));
    this.#running.add(lookup);
    try {
      return await withDeadline({ ...deadline, signal: lookup.signal }, () => outcome);
    } catch (error) {
      lookup.abort(error);
      throw error;
    } finally {
      this.#running.delete(lookup);
    }
  }

  #standIn(question: DnsQuestion, asker?: object): Resolution {
    const { name, type } = question;
    if (!isHostName(name) || name.endsWith(".arpa")) return failure(DnsResponseCode.NoSuchName);
    if (type !== "A") return { answers: [] };
    const address = this.#options.names.addressOf(name, asker);
    if (address !== undefined) return addressOnly(question, formatIpv4Address(address));
    this.#options.onLimit("maxNames");
    return failure(DnsResponseCode.ServerFailure);
  }
}
