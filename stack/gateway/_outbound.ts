import { type LockedChannel, lockStream } from "../../internal/byte_stream.ts";
import { withDeadline } from "../../internal/deadline.ts";
import { ignore, messageOf, NetworkError } from "../../internal/errors.ts";
import { LruTable } from "../../internal/lru_table.ts";
import type { Account } from "../../internal/memory.ts";
import type { ByteStream } from "../../internal/streams.ts";
import type { IpAddress } from "../../tcp/mod.ts";
import { Tally } from "../_tally.ts";
import type { DnsService } from "../dns/_service.ts";
import type { EchoRequest, NetworkInterface } from "../network/_network_interface.ts";
import type { IcmpErrorKind, Path } from "../socket/_link_context.ts";
import type { TcpEndpoint } from "../socket/_tcp_endpoint.ts";
import type { UdpEndpoint } from "../socket/_udp_endpoint.ts";
import type { DialOptions, Upstream } from "../upstream.ts";
import { PendingRequests } from "./_pending_requests.ts";
import { Splice } from "./_splice.ts";
import { relayUdp, sendFromPort } from "./_udp_relay.ts";

const MAX_PENDING_PINGS = 256;

/** What the links of one gateway share on their way out. */
export interface Outside {
  upstream: Upstream | undefined;
  dns: DnsService;
  /** Keeps a stand-in's name while a connection goes to it. Returns a function that lets go. */
  hold(destination: IpAddress): () => void;
}

/** All that one link's guests ask of the outside: connections, flows, pings and lookups. */
export class Outbound {
  readonly #nic: NetworkInterface;
  readonly #outside: Outside;
  readonly #queries: PendingRequests;
  readonly #pings: PendingRequests;
  /** What stands for each guest in `DialOptions`, by MAC address. */
  readonly #guests: LruTable<number, { memory: Account }>;
  /** What stands for each UDP socket of a guest, by address and port, while it has flows. */
  readonly #sources = new Map<string, object>();
  readonly #sourceFlows = new Tally<string>();

  constructor(nic: NetworkInterface, outside: Outside) {
    const { limits, monitor } = nic.context;
    const pending = (name: string, capacity: number) =>
      new PendingRequests(nic.memory, capacity, () => monitor.reportLimit(name));
    this.#nic = nic;
    this.#outside = outside;
    this.#queries = pending("maxDnsQueries", limits.maxDnsQueries);
    this.#pings = pending("maxPendingPings", MAX_PENDING_PINGS);
    this.#guests = new LruTable({
      capacity: limits.maxArpEntries,
      onEvict: ({ memory }) => memory.close(),
    });
  }

  /** Answers the guest's SYN once the upstream has opened, and then copies both ways. */
  carryTcp(endpoint: TcpEndpoint): void {
    const { upstream, hold } = this.#outside;
    const release = hold(endpoint.path.localAddress);
    const target = { ...endpoint.localAddress };
    const open = (options: DialOptions) => upstream!.connect(target, options);
    this.#dial("tcp", endpoint, open).then((outside) => {
      endpoint.start(new Splice(endpoint, outside));
      if (endpoint.state === "closed") release();
      else endpoint.onClose = release;
    }, (error) => {
      endpoint.abort(error);
      release();
    });
  }

  /** Starts a flow with the guest's `first` datagram, and relays it as a NAT would (RFC 4787). */
  async carryUdp(first: Uint8Array, path: Path): Promise<void> {
    const nic = this.#nic;
    const release = this.#outside.hold(path.localAddress);
    const [source, releaseSource] = this.#holdSource(path);
    let endpoint: UdpEndpoint | undefined;
    try {
      endpoint = nic.udp.open(path, { isEvictable: true });
      endpoint.receive(first);
      // A flow that is alone may be evicted to make room for its own datagram.
      if (!endpoint.isClosed) await relayUdp(endpoint, await this.#dialUdp(endpoint, source), nic);
    } catch (error) {
      if (error instanceof TypeError) nic.context.monitor.reportError(error);
      if (!endpoint?.isClosed) nic.senderFor(path).refuseUdp(path, icmpKindOf(error));
      endpoint?.close(error instanceof Error ? error : undefined);
    }
    releaseSource();
    release();
  }

  /** Answers a ping if the upstream says so, or has no way to say. */
  async ping(hostname: string, echo: EchoRequest): Promise<void> {
    const { upstream, dns } = this.#outside;
    if (!upstream?.ping) return echo.reply();
    const { clock, context: { limits } } = this.#nic;
    const request = new AbortController();
    const timeoutMs = limits.connectTimeoutMs;
    const deadline = { subject: hostname, timeoutMs, clock, signal: request.signal };
    const answer = withDeadline(
      deadline,
      (signal) => upstream.ping!(hostname, { signal, clock, lookup: dns.lookUp }),
    );
    try {
      await this.#pings.track(request, echo.size, answer);
      echo.reply();
    } catch (error) {
      const isLost = request.signal.aborted || codeOf(error) === "timeout";
      if (!isLost) echo.refuse(codeOf(error) === "blocked" ? "prohibited" : "host");
    }
  }

  answerDns(query: Uint8Array, path: Path): void {
    const nic = this.#nic;
    const reply = (response?: Uint8Array) =>
      response && nic.senderFor(path).sendUdp(path, response);
    const request = new AbortController();
    const answer = this.#outside.dns.answerDatagram(query, { asker: nic, signal: request.signal });
    if (!(answer instanceof Promise)) return reply(answer);
    this.#queries.track(request, query.length, answer).then(reply)
      .catch(nic.context.monitor.reportError);
  }

  /** Gives up what a link that is gone was waiting for. */
  close(): void {
    this.#queries.close();
    this.#pings.close();
    while (this.#guests.evict());
  }

  async #dialUdp(endpoint: UdpEndpoint, source: object): Promise<LockedChannel> {
    const { clock, context: { limits, monitor } } = this.#nic;
    const target = { ...endpoint.flow.localAddress };
    const onOtherPort = (data: Uint8Array, port: number) => sendFromPort(endpoint, data, port);
    const cancelTimer = clock.schedule(limits.connectTimeoutMs, () => {
      monitor.reportLimit("connectTimeoutMs");
      this.#nic.senderFor(endpoint.path).refuseUdp(endpoint.path, "host");
      endpoint.close(new NetworkError("timeout", "The upstream did not open in time"));
    });
    const open = (options: DialOptions) =>
      this.#outside.upstream!.connectUdp!(target, { ...options, source, onOtherPort });
    return await this.#dial("udp", endpoint, open).finally(cancelTimer);
  }

  /** Opens the upstream's end. If `endpoint` closes first, it gives up, and resets what opens. */
  #dial(
    protocol: "tcp" | "udp",
    endpoint: TcpEndpoint | UdpEndpoint,
    open: (options: DialOptions) => Promise<ByteStream>,
  ): Promise<LockedChannel> {
    const { clock, context: { monitor } } = this.#nic;
    const dialling = new AbortController();
    const { signal } = dialling;
    const options: DialOptions = {
      signal,
      clock,
      memory: endpoint.memory.open(),
      guest: this.#guestAt(endpoint.path.mac),
      lookup: this.#outside.dns.lookUp,
      onLimit: monitor.relayLimit,
      onRefusal: ({ hostname, port }, rule) =>
        monitor.emit("refusal", { hostname, port, protocol, rule }),
      onRequest: monitor.reportRequest,
      onTlsFailure: monitor.reportTlsFailure,
    };
    return new Promise((resolve, reject) => {
      endpoint.onClose = () => {
        dialling.abort(endpoint.info.error ?? new NetworkError("closed", "The guest hung up"));
        reject(signal.reason);
      };
      const start = async () => lock(await open(options));
      start().then((outside) => {
        if (signal.aborted) return outside.reset(signal.reason);
        endpoint.onClose = ignore;
        resolve(outside);
      }, (cause) => {
        if (signal.aborted) return; // the upstream only says that it has given up too
        endpoint.onClose = ignore;
        if (cause instanceof NetworkError) return reject(cause);
        monitor.reportError(cause);
        reject(new NetworkError("unreachable", messageOf(cause), { cause }));
      });
    });
  }

  #guestAt(mac: number): { memory: Account } {
    const guest = this.#guests.get(mac) ?? { memory: this.#nic.memory.open({ share: 1 / 2 }) };
    this.#guests.put(mac, guest);
    return guest;
  }

  #holdSource({ remoteAddress, remotePort }: Path): [source: object, release: () => void] {
    const key = `${remoteAddress} ${remotePort}`;
    const source = this.#sources.get(key) ?? {};
    const uncount = this.#sourceFlows.hold(key);
    this.#sources.set(key, source);
    return [source, () => {
      uncount();
      if (this.#sourceFlows.count(key) === 0) this.#sources.delete(key);
    }];
  }
}

function lock(stream: ByteStream): LockedChannel {
  if (stream?.readable && stream.writable) return lockStream(stream);
  throw new TypeError("An upstream must resolve to { readable, writable }");
}

function codeOf(error: unknown): string | undefined {
  return error instanceof NetworkError ? error.code : undefined;
}

function icmpKindOf(error: unknown): IcmpErrorKind {
  const code = codeOf(error);
  if (code === "refused") return "port";
  return code === "blocked" || code === "limit" ? "prohibited" : "host";
}
