import { BROADCAST_MAC } from "../ethernet/mod.ts";
import {
  checkMethods,
  checkObject,
  checkOptions,
  checkRange,
  checkText,
  signalOf,
} from "../internal/checks.ts";
import { NetworkError } from "../internal/errors.ts";
import { plainName } from "../internal/names.ts";
import type { Address } from "../internal/streams.ts";
import { formatIpv4Address } from "../ipv4/mod.ts";
import type { IpAddress } from "../tcp/mod.ts";
import { type Context, createContext, type Leftover } from "./_context.ts";
import type { ConnectionInfo, Neighbor, StackEvents, StackStats } from "./events.ts";
import type { Link } from "./link/types.ts";
import type {
  NetworkInterface,
  Role,
  TcpReceiver,
  UdpReceiver,
} from "./network/_network_interface.ts";
import { type NextHop, returnPathOf, setReturnPath } from "./network/_return_path.ts";
import { Switch } from "./network/_switch.ts";
import { createServer, fetchOver } from "./socket/_http.ts";
import type { Path } from "./socket/_link_context.ts";
import { Listener } from "./socket/_listener.ts";
import { pickPort, PortTable } from "./socket/_ports.ts";
import { openSocket } from "./socket/_tcp_socket.ts";
import { createUdpSocket, type UdpDelivery, type UdpRouter } from "./socket/_udp_socket.ts";
import type { HttpServer, TcpListener, TcpSocket, UdpFlow, UdpSocket } from "./socket/types.ts";
import type {
  AbortOptions,
  ListenOptions,
  ServeOptions,
  Stack,
  StackOptions,
  Target,
} from "./stack.ts";

const LISTEN_TYPES = { port: "any", hostname: "string", signal: "any" } as const;

/** The sockets, events and counters of a host or a gateway. Those add addressing and routing. */
export abstract class BaseStack implements Stack {
  protected readonly context: Context;
  protected readonly links: Switch;
  protected abstract readonly role: Role;
  protected readonly tcpPorts = new PortTable<TcpReceiver>();
  protected readonly udpPorts = new PortTable<UdpReceiver>();
  #isClosed = false;

  constructor(options: StackOptions & { mac: string }, isolate: boolean) {
    this.context = createContext(options, (address) => this.nameOf(address));
    this.links = new Switch(this.context, isolate);
  }

  protected abstract route(hostname: string | undefined, signal?: AbortSignal): Promise<NextHop>;

  /** The address that a socket bound to `hostname` sends from. Throws if it cannot be bound. */
  protected abstract addressFor(hostname: string): IpAddress;

  /** How users and upstreams see an address. */
  protected nameOf(address: IpAddress): string {
    return formatAddress(address, this.role);
  }

  /** The next hop of a broadcast or multicast, which `#broadcast` sends on every link. */
  protected broadcastTo(remoteAddress: IpAddress): NextHop {
    const [nic] = this.links.interfaces;
    if (!nic) throw new NetworkError("unreachable", "No link is attached");
    return { nic, remoteAddress, mac: BROADCAST_MAC };
  }

  attach(link: Link): () => void {
    checkMethods(checkObject(link, "link"), "link", "open");
    this.#checkOpen();
    return this.links.attach(link, this.role);
  }

  async connect(target: Target, options?: AbortOptions): Promise<TcpSocket> {
    const signal = signalOf(options);
    const [nic, path] = await this.#findPath(target, signal);
    if (path.mac === BROADCAST_MAC) {
      // RFC 1122 §4.2.3.10.
      throw new NetworkError("unreachable", "Cannot connect to a broadcast or multicast address");
    }
    const endpoint = nic.tcp.connect(path);
    const abort = () => endpoint.abort(signal!.reason);
    signal?.addEventListener("abort", abort);
    try {
      return await openSocket(endpoint);
    } finally {
      signal?.removeEventListener("abort", abort);
    }
  }

  async connectUdp(target: Target, options?: AbortOptions): Promise<UdpFlow> {
    const [{ udp }, path] = await this.#findPath(target, signalOf(options));
    const localPort = pickPort((localPort) =>
      !udp.flows.get({ ...path, localPort }) && !this.udpPorts.receiverAt("", localPort)
    );
    const broadcast = path.mac === BROADCAST_MAC ? this.#broadcast : undefined;
    return udp.open({ ...path, localPort }, { broadcast }).flow;
  }

  async probe(target: Target, options?: AbortOptions): Promise<boolean> {
    try {
      (await this.connect(target, options)).abort();
      return true;
    } catch (error) {
      if (!(error instanceof NetworkError) || ["closed", "limit"].includes(error.code)) throw error;
      return false;
    }
  }

  fetch(input: string | URL | Request, init?: RequestInit): Promise<Response> {
    return fetchOver(this, this.context.clock, input, init);
  }

  listen(options: ListenOptions): TcpListener {
    checkOptions(options, LISTEN_TYPES);
    return this.#bind(this.tcpPorts, options, (localAddress, unbind) => {
      const listener = new Listener(this.context, localAddress, unbind);
      return [listener, listener.offer];
    });
  }

  listenUdp(options: ListenOptions): UdpSocket {
    checkOptions(options, LISTEN_TYPES);
    return this.#bind(this.udpPorts, options, (localAddress, unbind, hostname) => {
      const route = this.#udpRouter(hostname, localAddress.port);
      const [socket, deliver] = createUdpSocket(this.context, localAddress, route, unbind);
      return [socket, udpReceiverFor(deliver)];
    });
  }

  serve(
    options: ServeOptions,
    handler: (request: Request) => Response | Promise<Response>,
  ): HttpServer {
    const { authority, port } = checkOptions(options, { ...LISTEN_TYPES, authority: "any" });
    return this.#bind(
      this.tcpPorts,
      { ...options, port: port ?? (authority ? 443 : 80) },
      (localAddress, unbind) => createServer(localAddress, handler, unbind, authority),
    );
  }

  on<Type extends keyof StackEvents>(
    type: Type,
    listener: (event: StackEvents[Type]) => void,
  ): () => void {
    return this.context.monitor.on(type, listener);
  }

  connections(): ConnectionInfo[] {
    const onLinks = this.links.interfaces
      .flatMap(({ tcp, udp }) => [...tcp.endpoints, ...udp.flows.values()]);
    return Array.from(new Set([...onLinks, ...this.#leftovers]), ({ info }) => info);
  }

  neighbors(): Neighbor[] {
    const layers = this.links.interfaces.flatMap(({ ipv4, ipv6 }) => [ipv4, ipv6]);
    return layers.flatMap((layer) => layer?.neighbors() ?? []);
  }

  stats(): StackStats {
    const { budget, monitor: { stats } } = this.context;
    return { ...stats, limitsHit: { ...stats.limitsHit }, memoryUsed: budget.used };
  }

  close(): void {
    this.#isClosed = true;
    this.context.teardown.request(() => {
      this.links.close(closedError());
      for (const leftover of this.#leftovers) leftover.abandon(closedError());
      this.tcpPorts.close();
      this.udpPorts.close();
    });
  }

  [Symbol.dispose](): void {
    this.close();
  }

  get #leftovers(): Leftover[] {
    return [...this.context.leftovers.values()].flatMap((group) => [...group]);
  }

  async #findPath(
    target: Target,
    signal?: AbortSignal,
    from = "",
  ): Promise<[NetworkInterface, Omit<Path, "localPort">]> {
    const remotePort = checkRange("port", checkObject(target, "target").port, 1, 0xffff);
    if (target.hostname !== undefined) checkText(target.hostname, "hostname");
    signal?.throwIfAborted();
    this.#checkOpen();
    const back = returnPathOf(target);
    const canGoBack = back?.nic.context === this.context && !back.nic.isClosed;
    const hop = canGoBack ? back : await orAbort(this.route(target.hostname, signal), signal);
    const { nic, remoteAddress, mac } = hop;
    signal?.throwIfAborted();
    if (nic.isClosed) throw new NetworkError("unreachable", "The link is gone");
    const bound = this.addressFor(from);
    const localAddress = this.role.ipv6?.sourceFor(hop, bound) ?? bound;
    return [nic, { localAddress, remoteAddress, remotePort, mac }];
  }

  #udpRouter(hostname: string, localPort: number): UdpRouter {
    return async (address) => {
      const [nic, route] = await this.#findPath(address, undefined, hostname);
      const path = { ...route, localPort };
      if (path.mac === BROADCAST_MAC) return (data) => this.#broadcast(path, data);
      await nic.queue.drained();
      return (data) => nic.senderFor(path).sendUdp(path, data);
    };
  }

  readonly #broadcast = (path: Path, data: Uint8Array): void => {
    for (const nic of this.links.interfaces) nic.senderFor(path).sendUdp(path, data);
  };

  #bind<Socket extends { close(): void }, Receiver>(
    ports: PortTable<Receiver>,
    options: ListenOptions,
    create: (address: Address, unbind: () => void, hostname: string) => [Socket, Receiver],
  ): Socket {
    const signal = signalOf(options);
    this.#checkOpen();
    signal?.throwIfAborted();
    const own = formatIpv4Address(this.role.subnet.address);
    const given = checkText(options.hostname ?? "", "hostname");
    const name = this.role.ipv6?.listenerName(given) ?? plainName(given);
    const hostname = name === own || name === "0.0.0.0" ? "" : name;
    const port = checkRange("port", options.port, 0, 0xffff) || ports.freePort(hostname);
    this.addressFor(hostname);
    if (ports.receiverAt(hostname, port)) {
      throw new TypeError(`Cannot listen: ${hostname || own}:${port} is in use`);
    }
    const close = () => socket.close();
    const unbind = () => {
      freePort();
      signal?.removeEventListener("abort", close);
    };
    const [socket, receiver] = create({ hostname: hostname || own, port }, unbind, hostname);
    const freePort = ports.bind(hostname, port, { receiver, close });
    signal?.addEventListener("abort", close);
    return socket;
  }

  #checkOpen(): void {
    if (this.#isClosed) throw closedError();
  }
}

function udpReceiverFor(deliver: UdpDelivery): UdpReceiver {
  return (data, { localAddress, remoteAddress, remotePort, mac }, nic) => {
    const address = { hostname: formatAddress(remoteAddress, nic.role), port: remotePort };
    // A machine that has no address yet is answered by broadcast.
    if (remoteAddress !== 0) setReturnPath(address, { nic, localAddress, remoteAddress, mac });
    deliver(data, address, nic.udp.socketMemory);
  };
}

function formatAddress(address: IpAddress, { ipv6 }: Role): string {
  return typeof address === "bigint" ? ipv6!.format(address) : formatIpv4Address(address);
}

function closedError(): NetworkError {
  return new NetworkError("closed", "The stack is closed");
}

/** Settles like `promise`, unless `signal` aborts first. */
function orAbort<T>(promise: Promise<T>, signal?: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = () => reject(signal!.reason);
    signal?.addEventListener("abort", abort);
    promise.then(resolve, reject).finally(() => signal?.removeEventListener("abort", abort));
  });
}
