import { parseMacAddress } from "../ethernet/mod.ts";
import { checkBytes, copy } from "../internal/bytes.ts";
import { systemClock } from "../internal/clock.ts";
import { checkRange, NetworkError } from "../internal/errors.ts";
import { plainName } from "../internal/names.ts";
import type { Address } from "../internal/streams.ts";
import { formatIpv4Address } from "../ipv4/mod.ts";
import { createInitialSequence, TcpConnection } from "../tcp/mod.ts";
import type { Context, Path } from "./_context.ts";
import { Monitor } from "./_monitor.ts";
import type { ConnectionInfo, Neighbor, StackEvents, StackStats } from "./events.ts";
import { resolveLimits } from "./limits.ts";
import type {
  NetworkInterface,
  Role,
  TcpReceiver,
  UdpReceiver,
} from "./link/_network_interface.ts";
import { Switch } from "./link/_switch.ts";
import type { Link } from "./link/types.ts";
import { pickPort } from "./socket/_flow_table.ts";
import { fetchOver } from "./socket/_http_client.ts";
import { createServer } from "./socket/_http_server.ts";
import { Inbox } from "./socket/_inbox.ts";
import { Listener } from "./socket/_listener.ts";
import { UdpEndpoint } from "./socket/_udp_endpoint.ts";
import type {
  Datagram,
  HttpServer,
  TcpListener,
  TcpSocket,
  UdpFlow,
  UdpSocket,
} from "./socket/types.ts";
import type { AbortOptions, ListenOptions, Stack, StackOptions, Target } from "./stack.ts";

/** The link and the next hop by which an address is reached. */
export interface NextHop {
  nic: NetworkInterface;
  remoteAddress: number;
  mac: number;
}

/** Something that listens, under a name; `""` stands for the stack's own address. */
export interface Binding<Receiver> {
  hostname: string;
  receiver: Receiver;
  close(): void;
}

/** The sockets, events and counters of a host or a gateway. Those add addressing and routing. */
export abstract class BaseStack implements Stack {
  protected readonly context: Context;
  protected readonly links: Switch;
  protected abstract readonly role: Role;
  /** By `hostname:port`. */
  protected readonly tcpPorts = new Map<string, Binding<TcpReceiver>>();
  protected readonly udpPorts = new Map<string, Binding<UdpReceiver>>();
  #isClosed = false;

  constructor(options: StackOptions & { mac: string }, isolate: boolean) {
    const { clock = systemClock } = options;
    const monitor = new Monitor(clock);
    const limits = resolveLimits(options.limits);
    const mtu = checkRange("mtu", options.mtu ?? 1500, 576, 65_520);
    const { initialSequence = createInitialSequence(), ...tuning } = options.tcp ?? {};
    const tcp = { keepAliveMs: 60_000, ...tuning, mss: mtu - 40 };
    new TcpConnection({ ...tcp, localPort: 0 }); // so that bad tuning throws now
    this.context = {
      clock,
      mac: parseMacAddress(options.mac),
      mtu,
      limits,
      tcp,
      monitor,
      memory: {
        size: limits.maxMemorySize,
        used: 0,
        onLimit: () => monitor.reportLimit("maxMemorySize"),
      },
      initialSequence,
      describe: (address, port) => ({ hostname: this.nameOf(address), port }),
    };
    this.links = new Switch(this.context, isolate);
  }

  protected abstract route(hostname: string | undefined, signal?: AbortSignal): Promise<NextHop>;

  /** The address that a socket bound to `hostname` sends from. Throws if it cannot be bound. */
  protected abstract addressFor(hostname: string): number;

  protected nameOf(address: number): string {
    return formatIpv4Address(address);
  }

  attach(link: Link): () => void {
    this.#checkOpen();
    return this.links.attach(link, this.role);
  }

  async connect(target: Target, { signal }: AbortOptions = {}): Promise<TcpSocket> {
    const [nic, path] = await this.#findPath(target, signal);
    const endpoint = nic.tcp.connect(path);
    const abort = () => endpoint.abort(signal!.reason);
    signal?.addEventListener("abort", abort);
    try {
      return await endpoint.open();
    } catch (error) {
      throw signal?.aborted ? signal.reason : error;
    } finally {
      signal?.removeEventListener("abort", abort);
    }
  }

  async connectUdp(target: Target, { signal }: AbortOptions = {}): Promise<UdpFlow> {
    const [nic, path] = await this.#findPath(target, signal);
    const localPort = pickPort((localPort) =>
      !nic.udp.get({ ...path, localPort }) && !this.udpPorts.has(`:${localPort}`)
    );
    return new UdpEndpoint(nic, { ...path, localPort }).flow;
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
    return this.#bind(this.tcpPorts, options, (localAddress, unbind) => {
      const listener = new Listener(this.context, localAddress, unbind);
      return [listener, listener.offer];
    });
  }

  listenUdp(options: ListenOptions): UdpSocket {
    return this.#bind(this.udpPorts, options, (localAddress, unbind, hostname) => {
      let isClosed = false;
      const close = () => {
        unbind();
        isClosed = true;
        inbox.end();
      };
      const inbox = new Inbox<Datagram>(this.context, close);
      const send = async ({ data, address }: Datagram) => {
        checkBytes(data, "A datagram");
        const [{ packets }, path] = await this.#findPath(address);
        await packets.queue.drained();
        if (isClosed) throw new NetworkError("closed", "The socket is closed");
        const local = { localAddress: this.addressFor(hostname), localPort: localAddress.port };
        packets.sendUdp({ ...path, ...local }, data);
      };
      const receive: UdpReceiver = (data, { remoteAddress, remotePort }, { memory }) => {
        const address = { hostname: formatIpv4Address(remoteAddress), port: remotePort };
        inbox.push({ data: copy(data), address }, data.length, memory);
      };
      const { readable } = inbox;
      return [{ localAddress, readable, send, close, [Symbol.dispose]: close }, receive];
    });
  }

  serve(
    options: Partial<ListenOptions>,
    handler: (request: Request) => Response | Promise<Response>,
  ): HttpServer {
    return this.#bind(
      this.tcpPorts,
      { ...options, port: options.port ?? 80 },
      (localAddress, unbind) => createServer(localAddress, handler, unbind),
    );
  }

  on<Type extends keyof StackEvents>(
    type: Type,
    listener: (event: StackEvents[Type]) => void,
  ): () => void {
    return this.context.monitor.on(type, listener);
  }

  connections(): ConnectionInfo[] {
    return this.links.interfaces
      .flatMap(({ tcp, udp }) => [...tcp.live, ...udp.values()])
      .map(({ info }) => info);
  }

  neighbors(): Neighbor[] {
    return this.links.interfaces.flatMap(({ arp }) => arp.neighbors());
  }

  stats(): StackStats {
    const { memory, monitor: { stats } } = this.context;
    return { ...stats, limitsHit: { ...stats.limitsHit }, memoryUsed: memory.used };
  }

  close(): void {
    this.#isClosed = true;
    this.links.close(closedError());
    for (const binding of [...this.tcpPorts.values(), ...this.udpPorts.values()]) binding.close();
  }

  [Symbol.dispose](): void {
    this.close();
  }

  async #findPath(
    target: Target,
    signal?: AbortSignal,
  ): Promise<[NetworkInterface, Omit<Path, "localPort">]> {
    const remotePort = checkRange("port", target.port, 1, 0xffff);
    signal?.throwIfAborted();
    this.#checkOpen();
    const { nic, remoteAddress, mac } = await orAbort(this.route(target.hostname, signal), signal);
    signal?.throwIfAborted();
    if (nic.isClosed) throw new NetworkError("unreachable", "The link is gone");
    return [nic, { localAddress: this.role.subnet.address, remoteAddress, remotePort, mac }];
  }

  #bind<Socket extends { close(): void }, Receiver>(
    ports: Map<string, Binding<Receiver>>,
    { port, hostname = "", signal }: ListenOptions,
    create: (address: Address, unbind: () => void, hostname: string) => [Socket, Receiver],
  ): Socket {
    this.#checkOpen();
    signal?.throwIfAborted();
    const own = formatIpv4Address(this.role.subnet.address);
    const isOwn = hostname === own || hostname === "0.0.0.0";
    hostname = isOwn ? "" : plainName(hostname);
    this.addressFor(hostname);
    port = checkRange("port", port, 0, 0xffff) ||
      pickPort((port) => !ports.has(`${hostname}:${port}`));
    const key = `${hostname}:${port}`;
    if (ports.has(key)) throw new TypeError(`Cannot listen: ${hostname || own}:${port} is in use`);
    const close = () => socket.close();
    const [socket, receiver] = create({ hostname: hostname || own, port }, () => {
      if (ports.get(key)?.close === close) ports.delete(key);
      signal?.removeEventListener("abort", close);
    }, hostname);
    ports.set(key, { hostname, receiver, close });
    signal?.addEventListener("abort", close);
    return socket;
  }

  #checkOpen(): void {
    if (this.#isClosed) throw closedError();
  }
}

function closedError(): NetworkError {
  return new NetworkError("closed", "The stack is closed");
}

/** Settles like `promise`, unless `signal` aborts first. */
function orAbort<T>(promise: Promise<T>, signal?: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = () => reject(signal!.reason);
    if (signal?.aborted) abort();
    signal?.addEventListener("abort", abort);
    promise.then(resolve, reject).finally(() => signal?.removeEventListener("abort", abort));
  });
}
