import { BROADCAST_MAC } from "../../ethernet/mod.ts";
import { NetworkError } from "../../internal/errors.ts";
import { checkText } from "../../internal/fields.ts";
import { isHostName } from "../../internal/names.ts";
import { formatIpv4Address, isIpv4Address, parseIpv4Address } from "../../ipv4/mod.ts";
import { BaseStack, type NextHop } from "../_base_stack.ts";
import { broadcastAddressOf, isUnicast, parseSubnet, type Subnet } from "../_subnet.ts";
import { LeaseTable } from "../dhcp/_leases.ts";
import { dhcpServer } from "../dhcp/_server.ts";
import { NameTable } from "../dns/_name_table.ts";
import { DnsService } from "../dns/_service.ts";
import { Dispatcher } from "./_dispatcher.ts";
import type { Gateway, GatewayOptions, GatewayState } from "./types.ts";

/** Makes a router for guests, with DHCP, DNS, NTP and ping, whose way out is an upstream. */
export function createGateway(options: GatewayOptions = {}): Gateway {
  return new GatewayStack(options);
}

/** Builds a gateway's tables and services, and saves and restores them. */
class GatewayStack extends BaseStack implements Gateway {
  protected readonly role: Dispatcher;
  readonly #subnet: Subnet;
  readonly #firstLease: number;
  readonly #names: NameTable;
  readonly #leases: LeaseTable;
  readonly #dns: DnsService;
  #lastGuest: string | undefined;

  constructor(options: GatewayOptions) {
    super({ ...options, mac: options.mac ?? "52:54:00:01:02:03" }, options.isolate ?? false);
    const { context } = this;
    const { clock, limits, monitor } = context;
    const subnet = this.#subnet = parseSubnet(options.address ?? "192.168.86.1", options.netmask);
    const { upstream } = options;
    this.#firstLease = options.firstLease === undefined
      ? defaultFirstLease(subnet)
      : parseIpv4Address(options.firstLease);
    const names: NameTable = this.#names = new NameTable({
      maxNames: limits.maxNames,
      inUse: (address) => this.role.isStandInInUse(address),
    });
    this.#leases = new LeaseTable({
      context,
      subnet,
      firstLease: this.#firstLease,
      isUsedByAnother: (address, mac) =>
        this.role.isServed(formatIpv4Address(address)) ||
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
        isHostName(name) && this.role.isServed(name) ? names.addressOf(name) : undefined,
      clock,
      onLimit: monitor.reportLimit,
      onError: monitor.reportError,
    });
    this.role = new Dispatcher({
      subnet,
      links: this.links,
      tcpPorts: this.tcpPorts,
      udpPorts: this.udpPorts,
      names,
      dns: this.#dns,
      dhcp: dhcpServer(this.#leases, subnet, options.dhcp),
      upstream,
      proxyArp: options.proxyArp ?? true,
    });
    this.on("neighbor", ({ address }) => this.#lastGuest = address);
    this.on("detach", () => {
      const guests = this.neighbors().map(({ address }) => address);
      if (!guests.includes(this.#lastGuest!)) this.#lastGuest = guests.at(-1);
    });
    if (options.state !== undefined) this.restore(options.state);
    if (options.authority) this.#publish(options.authority.certificate);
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

  #publish(certificate: string): void {
    checkText(certificate, "authority.certificate");
    const headers = { "content-type": "application/x-pem-file" };
    this.serve({ hostname: "guestwire.internal" }, ({ url }) => {
      const isFound = new URL(url).pathname === "/ca.pem";
      return isFound ? new Response(certificate, { headers }) : new Response(null, { status: 404 });
    });
  }

  protected override nameOf(address: number): string {
    return this.role.nameOf(address);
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
}

/** Host 100 as in v86, where the subnet is large enough; otherwise the first free address. */
function defaultFirstLease(subnet: Subnet): number {
  const network = (subnet.address & subnet.netmask) >>> 0;
  const first = network + (network + 101 < broadcastAddressOf(subnet) ? 100 : 1);
  return first === subnet.address ? first + 1 : first;
}
