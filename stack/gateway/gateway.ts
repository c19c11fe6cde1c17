import { NetworkError } from "../../internal/errors.ts";
import { checkMethods, checkOptions, checkText, parseField } from "../../internal/checks.ts";
import { isHostName } from "../../internal/names.ts";
import { formatIpv4Address, isIpv4Address, parseIpv4Address } from "../../ipv4/mod.ts";
import type { IpAddress } from "../../tcp/mod.ts";
import { BaseStack } from "../_base_stack.ts";
import { STACK_OPTION_TYPES } from "../_context.ts";
import { broadcastAddressOf, isUnicast, parseSubnet, type Subnet } from "../_subnet.ts";
import { dhcpServer } from "../dhcp/_server.ts";
import { NameTable } from "../dns/_name_table.ts";
import { DnsService } from "../dns/_service.ts";
import type { Ipv6Plugin } from "../ipv6/types.ts";
import type { NextHop } from "../network/_return_path.ts";
import { Dispatcher } from "./_dispatcher.ts";
import { Guests } from "./_guests.ts";
import type { Gateway, GatewayOptions, GatewayState } from "./types.ts";

/** Makes a router for guests, with DHCP, DNS, NTP and ping, whose way out is an upstream. */
export function createGateway(options: GatewayOptions = {}): Gateway {
  checkParts(checkOptions(options, {
    ...STACK_OPTION_TYPES,
    upstream: "any",
    resolver: "function",
    address: "string",
    firstLease: "string",
    dhcp: "object",
    authority: "object",
    isolate: "boolean",
    proxyArp: "boolean",
    standInCounter: "function",
    state: "any",
  }));
  return new GatewayStack(options);
}

/** Builds a gateway's tables and services, and saves and restores them. */
class GatewayStack extends BaseStack implements Gateway {
  protected readonly role: Dispatcher;
  readonly #subnet: Subnet;
  readonly #names: NameTable;
  readonly #guests: Guests;
  readonly #dns: DnsService;

  constructor(options: GatewayOptions) {
    super({ ...options, mac: options.mac ?? "52:54:00:01:02:03" }, options.isolate ?? false);
    const { context, links } = this;
    const { clock, limits, monitor } = context;
    const { upstream, resolver, dhcp, authority } = options;
    const subnet = this.#subnet = parseSubnet(options.address ?? "192.168.86.1", options.netmask);
    const names = this.#names = new NameTable({
      maxNames: limits.maxNames,
      counter: options.standInCounter,
      inUse: (address) => this.role.isStandInInUse(address),
    });
    const guests = this.#guests = new Guests({
      context,
      links,
      subnet,
      firstLease: options.firstLease === undefined
        ? defaultFirstLease(subnet)
        : parseField(options.firstLease, "firstLease", parseIpv4Address),
      fixedLeases: dhcp?.fixedLeases,
      isServed: (address) => this.role.isServed(formatIpv4Address(address)),
    });
    const ipv6 = (options.ipv6 as Ipv6Plugin | undefined)?.forGateway({
      context,
      links,
      subnet,
      udpPorts: this.udpPorts,
      nameOf: (address) => this.role.nameOf(address),
      isServed: (hostname) => this.role.isServed(hostname),
    });
    const dns = this.#dns = new DnsService({
      names,
      resolver,
      upstream,
      dns64: ipv6?.dns64,
      localAddress: (name) =>
        isHostName(name) && this.role.isServed(name) ? names.addressOf(name) : undefined,
      clock,
      onLimit: monitor.reportLimit,
      onError: monitor.reportError,
      onRefusal: (refusal) => monitor.emit("refusal", refusal),
    });
    this.role = new Dispatcher({
      subnet,
      tcpPorts: this.tcpPorts,
      udpPorts: this.udpPorts,
      guests,
      ipv6,
      names,
      dns,
      dhcp: dhcpServer(guests.leases, subnet, dhcp),
      upstream,
      proxyArp: options.proxyArp ?? true,
    });
    if (options.state !== undefined) this.restore(options.state);
    if (authority) this.#publish(authority.certificate);
  }

  get address(): string {
    return formatIpv4Address(this.#subnet.address);
  }

  get ipv6Address(): string | undefined {
    return this.role.ipv6?.address;
  }

  save(): GatewayState {
    return { version: 1, ...this.#guests.leases.save(), names: this.#names.save() };
  }

  restore(state: GatewayState): void {
    if (state?.version !== 1) {
      throw new TypeError(
        `Cannot restore a gateway: unknown version ${JSON.stringify(state?.version)} of state`,
      );
    }
    const restoreLeases = this.#guests.leases.prepareRestore(state, this.links.lan);
    this.#names.restore(state.names);
    restoreLeases();
    // The guest is about to go back in time, and its sequence numbers with it.
    const error = new NetworkError("reset", "The gateway was restored");
    this.context.teardown.request(() => {
      for (const nic of this.links.interfaces) nic.reset(error);
    });
  }

  override close(): void {
    super.close();
    this.#dns.close();
  }

  #publish(certificate: string): void {
    const headers = { "content-type": "application/x-pem-file" };
    this.serve({ hostname: "guestwire.internal" }, ({ url }) => {
      const isFound = new URL(url).pathname === "/ca.pem";
      return isFound ? new Response(certificate, { headers }) : new Response(null, { status: 404 });
    });
  }

  protected override nameOf(address: IpAddress): string {
    return this.role.nameOf(address);
  }

  protected addressFor(hostname: string): IpAddress {
    if (!hostname) return this.#subnet.address;
    if (isIpv4Address(hostname)) return parseIpv4Address(hostname);
    const ipv6Address = this.role.ipv6?.parse(hostname);
    if (ipv6Address !== undefined) return ipv6Address;
    if (!isHostName(hostname)) {
      throw new TypeError(`Cannot listen at the hostname ${JSON.stringify(hostname)}`);
    }
    const address = this.#names.addressOf(hostname);
    if (address === undefined) throw new NetworkError("limit", "The name table is full");
    return address;
  }

  protected async route(hostname: string | undefined): Promise<NextHop> {
    const { ipv6 } = this.role;
    if (hostname === undefined) {
      return await (this.#guests.isEmpty && ipv6?.routeToNewest() || this.#guests.route(undefined));
    }
    const ipv6Address = ipv6?.parse(hostname);
    if (ipv6Address !== undefined) return await ipv6!.route(ipv6Address);
    const address = parseField(hostname, "hostname", parseIpv4Address);
    const isForAll = !isUnicast(address, this.#subnet);
    return isForAll ? this.broadcastTo(address) : await this.#guests.route(address);
  }
}

/** Throws on an option that would otherwise fail only once a guest depends on it. */
function checkParts({ upstream, dhcp, authority }: GatewayOptions): void {
  if (upstream !== undefined && upstream !== null) checkMethods(upstream, "upstream", "connect");
  for (const method of ["connectUdp", "carriesUdp", "ping", "judgeName"] as const) {
    if (upstream?.[method]) checkMethods(upstream, "upstream", method);
  }
  if (dhcp !== undefined && typeof dhcp?.amend !== "function") {
    throw new TypeError("dhcp must be made by dhcpSettings()");
  }
  if (authority !== undefined) checkText(authority?.certificate, "authority.certificate");
}

/** Host 100 as in v86, where the subnet is large enough; otherwise the first free address. */
function defaultFirstLease(subnet: Subnet): number {
  const network = (subnet.address & subnet.netmask) >>> 0;
  const first = network + (network + 101 < broadcastAddressOf(subnet) ? 100 : 1);
  return first === subnet.address ? first + 1 : first;
}
