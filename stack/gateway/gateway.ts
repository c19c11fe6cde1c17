import { BROADCAST_MAC } from "../../ethernet/mod.ts";
import { NetworkError } from "../../internal/errors.ts";
import { isHostName } from "../../internal/names.ts";
import { formatIpv4Address, isIpv4Address, parseIpv4Address } from "../../ipv4/mod.ts";
import { BaseStack, type NextHop } from "../_base_stack.ts";
import type { Path } from "../_context.ts";
import { broadcastAddressOf, isInSubnet, isUnicast, parseSubnet, type Subnet } from "../_subnet.ts";
import { LeaseTable } from "../dhcp/_leases.ts";
import { DHCP_SERVER_PORT } from "../dhcp/_options.ts";
import { dhcpServer } from "../dhcp/_server.ts";
import { isStandIn, NameTable } from "../dns/_name_table.ts";
import { DnsService } from "../dns/_service.ts";
import type { Role, TcpReceiver, UdpReceiver } from "../link/_network_interface.ts";
import { serveLocally } from "../socket/_local_server.ts";
import type { Upstream } from "../upstream.ts";
import { carryTcp, carryUdp } from "./_outbound.ts";
import { dnsServer, echoServer, ntpServer } from "./_udp_services.ts";
import type { Gateway, GatewayOptions, GatewayState } from "./types.ts";

const DNS_PORT = 53;
const NTP_PORT = 123;
const ECHO_PORT = 7;
/** Where v86's own backends echo. */
const V86_ECHO_PORT = 8;
const LINK_LOCAL: Subnet = { address: 0xa9fe_0000, netmask: 0xffff_0000 };

/** Makes a router for guests, with DHCP, DNS, NTP and ping, whose way out is an upstream. */
export function createGateway(options: GatewayOptions = {}): Gateway {
  return new GatewayStack(options);
}

/** Decides what a guest's packet is for: a service, a script's listener, or the upstream. */
class GatewayStack extends BaseStack implements Gateway {
  protected readonly role: Role;
  readonly #subnet: Subnet;
  readonly #firstLease: number;
  readonly #upstream: Upstream | undefined;
  readonly #names: NameTable;
  readonly #leases: LeaseTable;
  readonly #dns: DnsService;
  readonly #udpServices: Map<number, UdpReceiver>;
  /** How many connections each stand-in address has. */
  readonly #standInUses = new Map<number, number>();
  #lastGuest: string | undefined;

  constructor(options: GatewayOptions) {
    super({ ...options, mac: options.mac ?? "52:54:00:01:02:03" }, options.isolate ?? false);
    const { context } = this;
    const { clock, limits, monitor } = context;
    const subnet = this.#subnet = parseSubnet(options.address ?? "192.168.86.1", options.netmask);
    const upstream = this.#upstream = options.upstream;
    this.#firstLease = options.firstLease === undefined
      ? defaultFirstLease(subnet)
      : parseIpv4Address(options.firstLease);
    const names: NameTable = this.#names = new NameTable({
      maxNames: limits.maxNames,
      inUse: (address) => this.#standInUses.has(address) || this.#servedAddresses().has(address),
    });
    this.#leases = new LeaseTable({
      context,
      subnet,
      firstLease: this.#firstLease,
      isUsedByAnother: (address, mac) =>
        this.#isServed(formatIpv4Address(address)) ||
        this.links.interfaces.some(({ arp }) =>
          // A link that claims more addresses than it may lease is not believed.
          arp.size <= limits.maxLeases && (arp.macOf(address) ?? mac) !== mac
        ),
    });
    this.#dns = new DnsService({
      names,
      resolver: options.resolver,
      upstream,
      localAddress: (name) =>
        isHostName(name) && this.#isServed(name) ? names.addressOf(name) : undefined,
      clock,
      onLimit: monitor.reportLimit,
      onError: monitor.reportError,
    });
    this.#udpServices = new Map([
      [DNS_PORT, dnsServer(this.#dns)],
      [DHCP_SERVER_PORT, dhcpServer(this.#leases, subnet)],
      [NTP_PORT, ntpServer],
      [ECHO_PORT, echoServer],
      [V86_ECHO_PORT, echoServer],
    ]);
    this.role = {
      subnet,
      accepts: () => true,
      isNeighbor: (address) => address !== subnet.address,
      answersArp: (target, asker) => this.#answersArp(target, asker, options.proxyArp ?? true),
      answersPing: (address) =>
        address === subnet.address || this.#isServed(this.nameOf(address)) ||
        this.#isOutside(address),
      findTcpReceiver: (path) => this.#findTcpReceiver(path),
      findUdpReceiver: (path) => this.#findUdpReceiver(path),
    };
    this.on("neighbor", ({ address }) => this.#lastGuest = address);
    this.on("detach", () => {
      const guests = this.neighbors().map(({ address }) => address);
      if (!guests.includes(this.#lastGuest!)) this.#lastGuest = guests.at(-1);
    });
    if (options.state !== undefined) this.restore(options.state);
  }

  get address(): string {
    return formatIpv4Address(this.#subnet.address);
  }

  save(): GatewayState {
    return { version: 1, leases: this.#leases.save(), names: this.#names.save() };
  }

  restore(state: GatewayState): void {
    if (state?.version !== 1) {
      throw new TypeError(
        `Cannot restore a gateway: unknown version ${JSON.stringify(state?.version)}`,
      );
    }
    const restoreLeases = this.#leases.prepareRestore(state.leases);
    this.#names.restore(state.names);
    restoreLeases();
    // The guest is about to go back in time, and its sequence numbers with it.
    const error = new NetworkError("reset", "The gateway was restored");
    for (const nic of this.links.interfaces) nic.reset(error);
  }

  override close(): void {
    super.close();
    this.#dns.close();
  }

  protected override nameOf(address: number): string {
    return (isStandIn(address) && this.#names.nameOf(address)) || formatIpv4Address(address);
  }

  protected addressFor(hostname: string): number {
    if (!hostname) return this.#subnet.address;
    if (isIpv4Address(hostname)) return parseIpv4Address(hostname);
    if (!isHostName(hostname)) throw new TypeError(`Cannot listen at ${JSON.stringify(hostname)}`);
    const address = this.#names.addressOf(hostname);
    if (address === undefined) throw new NetworkError("limit", "The name table is full");
    return address;
  }

  protected async route(hostname = this.#lastGuest): Promise<NextHop> {
    const remoteAddress = hostname === undefined ? this.#firstLease : parseIpv4Address(hostname);
    const all = this.links.interfaces;
    const known = all.filter(({ arp }) => arp.macOf(remoteAddress) !== undefined);
    if (all.length > 0 && !isUnicast(remoteAddress, this.#subnet)) {
      return { nic: all[0], remoteAddress, mac: BROADCAST_MAC };
    }
    const routes = (known.length > 0 ? known : all).map(async (nic) => (
      { nic, remoteAddress, mac: await nic.arp.resolve(remoteAddress, this.#subnet.address) }
    ));
    return await Promise.any(routes).catch(({ errors }: AggregateError) => {
      throw errors[0] ?? new NetworkError("unreachable", "No link is attached");
    });
  }

  #answersArp(target: number, asker: number, proxy: boolean): boolean {
    if (target === this.#subnet.address) return true;
    // A probe or an announcement is about the asker's own address (RFC 5227 §2.1).
    if (asker === 0 || asker === target) return false;
    if (this.#isServed(formatIpv4Address(target))) return true;
    if (!proxy || isInSubnet(target, this.#subnet) || isInSubnet(target, LINK_LOCAL)) return false;
    if (this.links.interfaces.some(({ arp }) => arp.macOf(target) !== undefined)) return false;
    // A guest set up for another subnet asks for its router, unless it asks for a fellow guest.
    return isInSubnet(asker, this.#subnet) || !this.links.isShared;
  }

  #findTcpReceiver(path: Path): TcpReceiver | undefined {
    const hostname = this.#listenerName(path.localAddress);
    const listener = this.tcpPorts.get(`${hostname}:${path.localPort}`);
    if (listener) return listener.receiver;
    if (path.localPort === DNS_PORT && this.#runsServicesAt(path.localAddress)) {
      return (endpoint, nic) =>
        serveLocally(endpoint, nic, (socket, memory) => this.#dns.serve(socket, memory));
    }
    if (this.#isServed(hostname) || !this.#isOutside(path.localAddress)) return;
    return (endpoint, nic) => carryTcp(endpoint, nic, this.#upstream!, this.#use(path));
  }

  #findUdpReceiver(path: Path): UdpReceiver | undefined {
    const { localAddress, localPort, remoteAddress } = path;
    const isBroadcast = !isUnicast(localAddress, this.#subnet);
    const hostname = isBroadcast ? "" : this.#listenerName(localAddress);
    const socket = this.udpPorts.get(`${hostname}:${localPort}`);
    if (socket) return socket.receiver;
    const service = this.#udpServices.get(localPort);
    if (localPort === DHCP_SERVER_PORT && !hostname) return service;
    if (isBroadcast || !isUnicast(remoteAddress, this.#subnet)) return;
    const isRoaming = localPort === DNS_PORT || localPort === NTP_PORT;
    if (isRoaming ? this.#runsServicesAt(localAddress) : !hostname) return service;
    const upstream = this.#upstream;
    if (!upstream?.connectUdp || this.#isServed(hostname) || !this.#isOutside(localAddress)) return;
    return (data, path, nic) => carryUdp(data, path, nic, upstream, this.#use(path));
  }

  /** With no way out for UDP, a guest that is set to public DNS and time servers gets ours. */
  #runsServicesAt(address: number): boolean {
    return address === this.#subnet.address || !this.#upstream?.connectUdp;
  }

  /** Whether the upstream may be asked for `address`. */
  #isOutside(address: number): boolean {
    return !!this.#upstream && !isInSubnet(address, this.#subnet) &&
      (!isStandIn(address) || this.#names.nameOf(address) !== undefined);
  }

  #listenerName(address: number): string {
    return address === this.#subnet.address ? "" : this.nameOf(address);
  }

  /** Whether a script listens at `hostname`, which then never reaches the upstream. */
  #isServed(hostname: string): boolean {
    return [...this.tcpPorts.values(), ...this.udpPorts.values()]
      .some((binding) => hostname !== "" && binding.hostname === hostname);
  }

  #servedAddresses(): Set<number> {
    const bindings = [...this.tcpPorts.values(), ...this.udpPorts.values()];
    return new Set(bindings.flatMap(({ hostname }) => this.#names.peek(hostname) ?? []));
  }

  /** Keeps a stand-in address from being given to another name until the result is called. */
  #use({ localAddress }: Path): () => void {
    const uses = this.#standInUses;
    uses.set(localAddress, (uses.get(localAddress) ?? 0) + 1);
    return () => {
      const left = uses.get(localAddress)! - 1;
      if (left > 0) uses.set(localAddress, left);
      else uses.delete(localAddress);
    };
  }
}

/** Host 100 as in v86, where the subnet is large enough; otherwise the first free address. */
function defaultFirstLease(subnet: Subnet): number {
  const network = (subnet.address & subnet.netmask) >>> 0;
  const first = network + (network + 101 < broadcastAddressOf(subnet) ? 100 : 1);
  return first === subnet.address ? first + 1 : first;
}
