import { formatMacAddress } from "../../ethernet/mod.ts";
import { NetworkError } from "../../internal/errors.ts";
import { checkOptions, checkText, parseField, signalOf } from "../../internal/checks.ts";
import { randomMac } from "../../internal/random_mac.ts";
import { formatIpv4Address, isIpv4Address, parseIpv4Address } from "../../ipv4/mod.ts";
import type { IpAddress } from "../../tcp/mod.ts";
import { DhcpPort } from "../../udp/mod.ts";
import { BaseStack } from "../_base_stack.ts";
import { STACK_OPTION_TYPES } from "../_context.ts";
import { isInSubnet, isUnicast, parseSubnet } from "../_subnet.ts";
import { DhcpClient } from "../dhcp/_client.ts";
import { addressingOf, type HostAddressing, leaseOf } from "../dhcp/_offer.ts";
import type { Lease } from "../dhcp/types.ts";
import { type AddressType, lookUp } from "../dns/_stub_resolver.ts";
import type { HostIpv6, Ipv6Plugin } from "../ipv6/types.ts";
import type { NetworkInterface, Role } from "../network/_network_interface.ts";
import type { Link } from "../link/types.ts";
import type { NextHop } from "../network/_return_path.ts";
import type { AbortOptions, Stack, StackOptions } from "../stack.ts";

/** Options of {@linkcode createHost}. The MAC address is random by default. */
export interface HostOptions extends StackOptions {
  /** A fixed IPv4 address. Without one, call {@linkcode Host.requestLease}. */
  address?: string;
  /** Where packets for other subnets go. */
  router?: string;
  /** Who resolves names. */
  dnsServer?: string;
}

/** A machine with one link. It is also an `Upstream`, so a gateway can route through it. */
export interface Host extends Stack {
  /** Its IPv4 address, once it has one. */
  readonly address: string | undefined;
  /** What DHCP gave it, for as long as it has a lease. */
  readonly lease: Lease | undefined;
  /** Takes its settings from a DHCP server, and keeps renewing them. Gives the address. */
  requestLease(options?: AbortOptions): Promise<string>;
  /** Its IPv6 address, once a router has advertised a prefix. It needs the `ipv6` option. */
  readonly ipv6Address: string | undefined;
  /** Gives `ipv6Address`. If there is none yet, it asks the link's routers to advertise, and waits. */
  requestIpv6Address(options?: AbortOptions): Promise<string>;
  /** A name's IPv4 addresses. If the name or the host has only IPv6, the name's IPv6 addresses. */
  lookup(name: string, options?: AbortOptions): Promise<string[]>;
}

/** Makes a machine with TCP and UDP sockets, a DHCP client and a stub resolver. */
export function createHost(options: HostOptions = {}): Host {
  return new HostStack(checkOptions(options, {
    ...STACK_OPTION_TYPES,
    address: "string",
    router: "string",
    dnsServer: "string",
  }));
}

const UNCONFIGURED: HostAddressing = { address: 0, netmask: 0, router: 0, dnsServer: 0 };

class HostStack extends BaseStack implements Host {
  protected readonly role: Role;
  readonly #addressing: HostAddressing;
  readonly #dhcp: DhcpClient;
  readonly #ipv6: HostIpv6 | undefined;
  #lease: Lease | undefined;

  constructor(options: HostOptions) {
    super({ ...options, mac: options.mac ?? formatMacAddress(randomMac()) }, true);
    const { address, netmask, router = "0.0.0.0", dnsServer = "0.0.0.0" } = options;
    const subnet = parseSubnet(address ?? "0.0.0.0", netmask);
    const addressing = this.#addressing = {
      ...subnet.address === 0 ? UNCONFIGURED : subnet,
      router: parseField(router, "router", parseIpv4Address),
      dnsServer: parseField(dnsServer, "dnsServer", parseIpv4Address),
    };
    const dhcp = this.#dhcp = new DhcpClient({
      context: this.context,
      packets: () => this.#nic().ipv4.sender,
      configure: (ack) => {
        Object.assign(addressing, ack ? addressingOf(ack) : UNCONFIGURED);
        this.#lease = ack && leaseOf(ack);
      },
    });
    const ipv6 = this.#ipv6 = (options.ipv6 as Ipv6Plugin | undefined)?.forHost(this.context);
    // The IPv6 layer passes on only what is for its own addresses.
    const isOwn = (address: IpAddress) =>
      typeof address === "bigint" || (address === addressing.address && address !== 0);
    this.role = {
      ipv6,
      subnet: addressing,
      // An offer may be sent to the address that it offers (RFC 2131 §4.1).
      accepts: (address) => isOwn(address) || addressing.address === 0,
      // Through a gateway, even a loopback address is another machine.
      acceptsFrom: () => true,
      isNeighbor: (address) => isInSubnet(address, addressing),
      answersArp: isOwn,
      receivePing: (address, echo) => isOwn(address) ? echo.reply() : echo.refuse("host"),
      findTcpReceiver: ({ localAddress, localPort }) =>
        isOwn(localAddress) ? this.tcpPorts.receiverAt("", localPort) : undefined,
      findUdpReceiver: ({ localAddress, localPort }) =>
        this.udpPorts.receiverAt("", localPort) ??
          (localPort === DhcpPort.Client && typeof localAddress === "number"
            ? (data) => dhcp.receive(data)
            : undefined),
      detached: () => dhcp.stop(),
    };
  }

  get address(): string | undefined {
    return this.#addressing.address ? formatIpv4Address(this.#addressing.address) : undefined;
  }

  get lease(): Lease | undefined {
    return this.#lease;
  }

  get ipv6Address(): string | undefined {
    return this.#ipv6?.address;
  }

  override attach(link: Link): () => void {
    if (this.links.interfaces.length > 0) {
      throw new TypeError("Cannot attach a second link to a host");
    }
    return super.attach(link);
  }

  async requestLease(options?: AbortOptions): Promise<string> {
    await this.#dhcp.start(signalOf(options));
    return formatIpv4Address(this.#addressing.address);
  }

  async requestIpv6Address(options?: AbortOptions): Promise<string> {
    if (!this.#ipv6) throw new TypeError("Cannot request an IPv6 address without the ipv6 option");
    return await this.#ipv6.requestAddress(signalOf(options));
  }

  async lookup(name: string, options?: AbortOptions): Promise<string[]> {
    const signal = signalOf(options);
    if (isIpv4Address(checkText(name, "name"))) return [name];
    const ipv6 = this.#ipv6;
    const literal = ipv6?.parse(name);
    if (literal !== undefined) return [ipv6!.format(literal)];

    const { address, dnsServer } = this.#addressing;
    const hostname = dnsServer ? formatIpv4Address(dnsServer) : ipv6?.dnsServer;
    if (!hostname) throw new NetworkError("unreachable", "Cannot resolve a name: no DNS server");
    const types: AddressType[] = !ipv6?.address ? ["A"] : address ? ["A", "AAAA"] : ["AAAA"];
    return await lookUp(name, this, { hostname, port: 53 }, {
      clock: this.context.clock,
      signal,
      types,
    });
  }

  protected addressFor(hostname: string): number {
    if (hostname) throw new TypeError("Cannot listen at another hostname: a host has one address");
    return this.#addressing.address;
  }

  protected async route(hostname: string | undefined, signal?: AbortSignal): Promise<NextHop> {
    if (hostname === undefined) throw new TypeError("Cannot connect: the target has no hostname");
    const addressing = this.#addressing;
    const ipv6 = this.#ipv6;
    if (!addressing.address && !ipv6) {
      throw new NetworkError("unreachable", "The host has no address yet");
    }
    const [found] = await this.lookup(hostname, { signal });
    const remoteAddress = ipv6?.parse(found) ?? parseIpv4Address(found);
    if (typeof remoteAddress === "bigint" || !addressing.address) {
      return await ipv6!.route(remoteAddress);
    }
    if (!isUnicast(remoteAddress, addressing)) return this.broadcastTo(remoteAddress);
    const nic = this.#nic();
    const nextHop = isInSubnet(remoteAddress, addressing) ? remoteAddress : addressing.router;
    if (!nextHop) throw new NetworkError("unreachable", "The host has no router");
    return { nic, remoteAddress, mac: await nic.ipv4.arp.resolve(nextHop) };
  }

  #nic(): NetworkInterface {
    const [nic] = this.links.interfaces;
    if (!nic) throw new NetworkError("unreachable", "No link is attached");
    return nic;
  }
}
