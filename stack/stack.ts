import type { Clock } from "../internal/clock.ts";
import type { Address } from "../internal/streams.ts";
import type { TcpSettings } from "../tcp/mod.ts";
import type { CertificateAuthority } from "../tls/mod.ts";
import type { ConnectionInfo, Neighbor, StackEvents, StackStats } from "./events.ts";
import type { Ipv6Support } from "./ipv6/types.ts";
import type { Limits } from "./limits.ts";
import type { Link } from "./link/types.ts";
import type { HttpServer, TcpListener, TcpSocket, UdpFlow, UdpSocket } from "./socket/types.ts";

/** The options that hosts and gateways share. */
export interface StackOptions {
  /** This stack's MAC address. */
  mac?: string;
  /** The netmask of `address`; 255.255.255.0 by default. */
  netmask?: string;
  /** The largest IP packet to send, from 576 to 65,520; 1500 by default. */
  mtu?: number;
  /** Bounds on what peers can make the stack hold. */
  limits?: Partial<Limits>;
  /** Tuning for every TCP connection. */
  tcp?: TcpTuning;
  /** The source of time and timers. */
  clock?: Clock;
  /** Turns IPv6 on, with the value of {@linkcode ipv6Support}. `mtu` must then be 1280 or more. */
  ipv6?: Ipv6Support;
}

/** Tuning for a stack's TCP connections. Keep-alive is on, after four minutes. */
export interface TcpTuning extends Partial<Omit<TcpSettings, "mss">> {
  /** Chooses each SYN's sequence number, for tests. By default they are unpredictable. */
  initialSequence?: () => number;
}

/** Options of an operation that can be given up. */
export interface AbortOptions {
  /** Gives up on opening. It has no effect on a socket that is already open. */
  signal?: AbortSignal;
}

/** Where to listen. */
export interface ListenOptions {
  /** The port; 0 picks a free one. */
  port: number;
  /** On a gateway: a name or address by which guests reach this. By default, the stack's own. */
  hostname?: string;
  /** Closes the listener or socket. */
  signal?: AbortSignal;
}

/** Where and how to serve. */
export interface ServeOptions extends Partial<ListenOptions> {
  /** Makes the server answer HTTPS, with certificates that this signs. */
  authority?: CertificateAuthority;
}

/** A peer. On a gateway, leaving out `hostname` means the guest that appeared last. */
export type Target = Pick<Address, "port"> & Partial<Address>;

/** What hosts and gateways both offer. Failures to connect are `NetworkError`s. */
export interface Stack extends Disposable {
  /** Plugs a link in. Returns a function that unplugs it and ends its connections. */
  attach(link: Link): () => void;
  /** Opens a TCP connection. */
  connect(target: Target, options?: AbortOptions): Promise<TcpSocket>;
  /** Opens a UDP flow. */
  connectUdp(target: Target, options?: AbortOptions): Promise<UdpFlow>;
  /** Whether a TCP port accepts connections. */
  probe(target: Target, options?: AbortOptions): Promise<boolean>;
  /** Makes one HTTP request, on a connection of its own. It follows no redirect. */
  fetch(input: string | URL | Request, init?: RequestInit): Promise<Response>;
  /** Accepts TCP connections. */
  listen(options: ListenOptions): TcpListener;
  /** Opens a UDP port. */
  listenUdp(options: ListenOptions): UdpSocket;
  /** Serves HTTP on port 80, or with an `authority` HTTPS on 443, unless given a port. */
  serve(
    options: ServeOptions,
    handler: (request: Request) => Response | Promise<Response>,
  ): HttpServer;
  /** Calls `listener` on each event of a type. Returns a function that stops that. */
  on<Type extends keyof StackEvents>(
    type: Type,
    listener: (event: StackEvents[Type]) => void,
  ): () => void;
  /** The connections that are open now. */
  connections(): ConnectionInfo[];
  /** The machines seen on the links: on a gateway, its guests. */
  neighbors(): Neighbor[];
  /** A snapshot of the counters. */
  stats(): StackStats;
  /** Resets every connection, closes every link and listener, and leaves no timer. */
  close(): void;
}
