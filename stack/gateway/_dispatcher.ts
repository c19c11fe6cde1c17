import { ignore } from "../../internal/errors.ts";
import { formatIpv4Address } from "../../ipv4/mod.ts";
import type { IpAddress } from "../../tcp/mod.ts";
import { DhcpPort } from "../../udp/mod.ts";
import type { Path } from "../socket/_link_context.ts";
import { isInSubnet, isLoopback, isUnicast, type Subnet } from "../_subnet.ts";
import { Tally } from "../_tally.ts";
import { isStandIn, type NameTable } from "../dns/_name_table.ts";
import type { DnsService } from "../dns/_service.ts";
import type { GatewayIpv6 } from "../ipv6/types.ts";
import type {
  EchoRequest,
  InboundPacket,
  NetworkInterface,
  Role,
  TcpReceiver,
  UdpReceiver,
} from "../network/_network_interface.ts";
import type { PortTable } from "../socket/_ports.ts";
import { serveSocket } from "../socket/_tcp_socket.ts";
import type { Upstream } from "../upstream.ts";
import type { Guests } from "./_guests.ts";
import { Outbound } from "./_outbound.ts";
import { echoServer, ntpServer, tracerouteServer } from "./_udp_services.ts";

const DNS_PORT = 53;
const NTP_PORT = 123;
const ECHO_PORT = 7;
/** Where v86's own backends echo. */
const V86_ECHO_PORT = 8;
const LINK_LOCAL: Subnet = { address: 0xa9fe_0000, netmask: 0xffff_0000 };

/** The parts of a gateway that a packet can be for. */
export interface GatewayParts {
  subnet: Subnet;
  tcpPorts: PortTable<TcpReceiver>;
  udpPorts: PortTable<UdpReceiver>;
  guests: Guests;
  ipv6: GatewayIpv6 | undefined;
  names: NameTable;
  dns: DnsService;
  dhcp: UdpReceiver;
  upstream: Upstream | undefined;
  proxyArp: boolean;
}

/** Decides what a guest's packet is for: a service, a script's listener, or the upstream. */
export class Dispatcher implements Role {
  readonly subnet: Subnet;
  readonly neighbors: Guests;
  readonly ipv6: GatewayIpv6 | undefined;
  readonly #parts: GatewayParts;
  readonly #udpServices: Map<number, UdpReceiver>;
  /** The addresses that connections go to, so that a stand-in keeps its name meanwhile. */
  readonly #destinations = new Tally<number>();
  readonly #outbound = new Map<NetworkInterface, Outbound>();

  constructor(parts: GatewayParts) {
    this.subnet = parts.subnet;
    this.neighbors = parts.guests;
    this.ipv6 = parts.ipv6;
    this.#parts = parts;
    this.#udpServices = new Map<number, UdpReceiver>([
      [DNS_PORT, (query, path, nic) => this.#outboundOf(nic).answerDns(query, path)],
      [DhcpPort.Server, parts.dhcp],
      [NTP_PORT, ntpServer],
      [ECHO_PORT, echoServer],
      [V86_ECHO_PORT, echoServer],
    ]);
  }

  accepts(): boolean {
    return true;
  }

  acceptsFrom(address: number): boolean {
    return !isLoopback(address); // RFC 1122 §3.2.1.3
  }

  isNeighbor(): boolean {
    return true;
  }

  answersArp(target: number, asker: number, from: NetworkInterface): boolean {
    const { subnet, proxyArp } = this.#parts;
    if (target === subnet.address) return true;
    // A probe or an announcement is about the asker's own address (RFC 5227 §2.1).
    if (asker === 0 || asker === target) return false;
    if (this.isServed(formatIpv4Address(target))) return true;
    if (!proxyArp || isInSubnet(target, subnet) || isInSubnet(target, LINK_LOCAL)) return false;
    if (this.neighbors.isInUse(target, from)) return false;
    // A guest set up for another subnet asks for its router, unless it asks for a fellow guest.
    return isInSubnet(asker, subnet) || !from.segment.isShared;
  }

  receivePing(target: IpAddress, echo: EchoRequest, from: NetworkInterface): void {
    const address = this.#unwrap(target);
    const hostname = this.nameOf(address);
    if (address === this.subnet.address || this.isServed(hostname)) echo.reply();
    else if (this.#isOutside(address)) this.#outboundOf(from).ping(hostname, echo);
    else echo.refuse("host");
  }

  findTcpReceiver(path: Path): TcpReceiver | undefined {
    const { tcpPorts, dns } = this.#parts;
    const address = this.#unwrap(path.localAddress);
    const hostname = this.#listenerName(address);
    const listener = tcpPorts.receiverAt(hostname, path.localPort);
    if (listener) return listener;
    if (path.localPort === DNS_PORT && this.#answersFor(address, DNS_PORT)) {
      return (endpoint, nic) =>
        serveSocket(endpoint, (socket, memory) => dns.serve(socket, memory, nic));
    }
    if (this.isServed(hostname) || !this.#isOutside(address)) return;
    return (endpoint, nic) => this.#outboundOf(nic).carryTcp(endpoint);
  }

  findUdpReceiver(path: Path, packet: InboundPacket): UdpReceiver | undefined {
    const { subnet, udpPorts, upstream } = this.#parts;
    const { localPort, remoteAddress } = path;
    const localAddress = this.#unwrap(path.localAddress);
    const isBroadcast = typeof localAddress === "number" && !isUnicast(localAddress, subnet);
    const hostname = isBroadcast ? "" : this.#listenerName(localAddress);
    const socket = udpPorts.receiverAt(hostname, localPort);
    if (socket) return socket;
    const service = this.#udpServices.get(localPort);
    if (localPort === DhcpPort.Server && !hostname) return service;
    if (isBroadcast || remoteAddress === 0) return;
    const isDnsOrNtp = localPort === DNS_PORT || localPort === NTP_PORT;
    const isForUs = isDnsOrNtp ? this.#answersFor(localAddress, localPort) : !hostname;
    if (isForUs) return service;
    if (this.isServed(hostname) || !this.#isOutside(localAddress)) return;
    const probeServer = tracerouteServer(packet, localPort);
    if (probeServer || !upstream?.connectUdp) return probeServer;
    return (data, path, nic) => this.#outboundOf(nic).carryUdp(data, path);
  }

  /** The name behind a stand-in address, or else the address as text. */
  nameOf(address: IpAddress): string {
    if (typeof address === "bigint") return this.ipv6!.nameOf(address);
    return (isStandIn(address) && this.#parts.names.nameOf(address)) || formatIpv4Address(address);
  }

  /** Whether a script listens at `hostname`, which then never reaches the upstream. */
  isServed(hostname: string): boolean {
    const { tcpPorts, udpPorts } = this.#parts;
    return hostname !== "" && (tcpPorts.serves(hostname) || udpPorts.serves(hostname));
  }

  /** Whether a connection or a listener depends on a stand-in address. */
  isStandInInUse(address: number): boolean {
    return this.#destinations.count(address) > 0 || this.isServed(this.nameOf(address));
  }

  detached(nic: NetworkInterface): void {
    this.neighbors.forget(nic);
    this.#outbound.get(nic)?.close();
    this.#outbound.delete(nic);
    this.#parts.names.forget(nic);
  }

  /** Every decision about an IPv6 address that stands for an IPv4 one is made on the latter. */
  #unwrap(address: IpAddress): IpAddress {
    return typeof address === "bigint" ? this.ipv6!.unwrap(address) : address;
  }

  readonly #hold = (destination: IpAddress): () => void => {
    const address = this.#unwrap(destination);
    return typeof address === "number" ? this.#destinations.hold(address) : ignore;
  };

  #outboundOf(nic: NetworkInterface): Outbound {
    const { upstream, dns } = this.#parts;
    const outbound = this.#outbound.get(nic) ??
      new Outbound(nic, { upstream, dns, hold: this.#hold });
    this.#outbound.set(nic, outbound);
    return outbound;
  }

  /** With no way out for UDP, a guest that is set to public DNS and time servers gets ours. */
  #answersFor(localAddress: IpAddress, port: number): boolean {
    const { upstream } = this.#parts;
    if (localAddress === this.subnet.address || !upstream?.connectUdp) return true;
    return upstream.carriesUdp?.({ hostname: this.nameOf(localAddress), port }) === false;
  }

  /** Whether the upstream may be asked for `address`. */
  #isOutside(address: IpAddress): boolean {
    const { subnet, names, upstream } = this.#parts;
    if (!upstream) return false;
    if (typeof address === "bigint") return this.ipv6!.isOffLink(address);
    if (isInSubnet(address, subnet)) return false;
    return !isStandIn(address) || names.nameOf(address) !== undefined;
  }

  #listenerName(address: IpAddress): string {
    return address === this.subnet.address ? "" : this.nameOf(address);
  }
}
