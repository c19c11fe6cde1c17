import { formatIpv4Address, type Ipv4Packet } from "../../ipv4/mod.ts";
import { DhcpPort } from "../../udp/mod.ts";
import type { Path } from "../_context.ts";
import { isInSubnet, isLoopback, isUnicast, type Subnet } from "../_subnet.ts";
import { Tally } from "../_tables.ts";
import { isStandIn, type NameTable } from "../dns/_name_table.ts";
import type { DnsService } from "../dns/_service.ts";
import type {
  NetworkInterface,
  Role,
  TcpReceiver,
  UdpReceiver,
} from "../link/_network_interface.ts";
import type { Switch } from "../link/_switch.ts";
import { serveLocally } from "../socket/_local_server.ts";
import type { PortTable } from "../socket/_ports.ts";
import type { Upstream } from "../upstream.ts";
import { UdpDnsServer } from "./_dns_server.ts";
import type { Guests } from "./_guests.ts";
import { carryTcp } from "./_tcp_outbound.ts";
import { carryUdp } from "./_udp_outbound.ts";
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
  links: Switch;
  tcpPorts: PortTable<TcpReceiver>;
  udpPorts: PortTable<UdpReceiver>;
  guests: Guests;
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
  readonly #dnsServer: UdpDnsServer;
  readonly #parts: GatewayParts;
  readonly #udpServices: Map<number, UdpReceiver>;
  /** The addresses that connections go to, so that a stand-in keeps its name meanwhile. */
  readonly #destinations = new Tally<number>();

  constructor(parts: GatewayParts) {
    this.subnet = parts.subnet;
    this.neighbors = parts.guests;
    this.#dnsServer = new UdpDnsServer(parts.dns);
    this.#parts = parts;
    this.#udpServices = new Map([
      [DNS_PORT, this.#dnsServer.receive],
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
    const { subnet, links, proxyArp } = this.#parts;
    if (target === subnet.address) return true;
    // A probe or an announcement is about the asker's own address (RFC 5227 §2.1).
    if (asker === 0 || asker === target) return false;
    if (this.isServed(formatIpv4Address(target))) return true;
    if (!proxyArp || isInSubnet(target, subnet) || isInSubnet(target, LINK_LOCAL)) return false;
    if (this.neighbors.isInUse(target, from)) return false;
    // A guest set up for another subnet asks for its router, unless it asks for a fellow guest.
    return isInSubnet(asker, subnet) || !links.isShared;
  }

  answersPing(address: number): boolean {
    return address === this.subnet.address || this.isServed(this.nameOf(address)) ||
      this.#isOutside(address);
  }

  findTcpReceiver(path: Path): TcpReceiver | undefined {
    const { tcpPorts, dns, upstream } = this.#parts;
    const hostname = this.#listenerName(path.localAddress);
    const listener = tcpPorts.receiverAt(hostname, path.localPort);
    if (listener) return listener;
    if (path.localPort === DNS_PORT && this.#answersFor(path)) {
      return (endpoint, nic) =>
        serveLocally(endpoint, nic, (socket, memory) => dns.serve(socket, memory, nic));
    }
    if (this.isServed(hostname) || !this.#isOutside(path.localAddress)) return;
    return (endpoint, nic) =>
      carryTcp(endpoint, nic, upstream!, this.#destinations.hold(path.localAddress));
  }

  findUdpReceiver(path: Path, packet: Ipv4Packet): UdpReceiver | undefined {
    const { subnet, udpPorts, upstream } = this.#parts;
    const { localAddress, localPort, remoteAddress } = path;
    const isBroadcast = !isUnicast(localAddress, subnet);
    const hostname = isBroadcast ? "" : this.#listenerName(localAddress);
    const socket = udpPorts.receiverAt(hostname, localPort);
    if (socket) return socket;
    const service = this.#udpServices.get(localPort);
    if (localPort === DhcpPort.Server && !hostname) return service;
    if (isBroadcast || !isUnicast(remoteAddress, subnet)) return;
    const isDnsOrNtp = localPort === DNS_PORT || localPort === NTP_PORT;
    const isForUs = isDnsOrNtp ? this.#answersFor(path) : !hostname;
    if (isForUs) return service;
    if (this.isServed(hostname) || !this.#isOutside(localAddress)) return;
    const probeServer = tracerouteServer(packet, localPort, subnet.address);
    if (probeServer || !upstream?.connectUdp) return probeServer;
    return (data, path, nic) =>
      carryUdp(data, path, nic, upstream, this.#destinations.hold(localAddress));
  }

  /** The name behind a stand-in address, or else the address as text. */
  nameOf(address: number): string {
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
    this.#dnsServer.forget(nic);
    this.#parts.names.forget(nic);
  }

  /** With no way out for UDP, a guest that is set to public DNS and time servers gets ours. */
  #answersFor({ localAddress, localPort: port }: Path): boolean {
    const { upstream } = this.#parts;
    if (localAddress === this.subnet.address || !upstream?.connectUdp) return true;
    return upstream.carriesUdp?.({ hostname: this.nameOf(localAddress), port }) === false;
  }

  /** Whether the upstream may be asked for `address`. */
  #isOutside(address: number): boolean {
    const { subnet, names, upstream } = this.#parts;
    if (!upstream || isInSubnet(address, subnet)) return false;
    return !isStandIn(address) || names.nameOf(address) !== undefined;
  }

  #listenerName(address: number): string {
    return address === this.subnet.address ? "" : this.nameOf(address);
  }
}
