import { formatMacAddress } from "../../ethernet/mod.ts";
import { NetworkError } from "../../internal/errors.ts";
import { checkObject, checkText, parseField, signalOf } from "../../internal/checks.ts";
import { randomMac } from "../../internal/random_mac.ts";
import { formatIpv4Address, isIpv4Address, parseIpv4Address } from "../../ipv4/mod.ts";
import { DhcpPort } from "../../udp/mod.ts";
import { BaseStack, type NextHop } from "../_base_stack.ts";
import { isInSubnet, isUnicast, parseSubnet } from "../_subnet.ts";
import { DhcpClient, type Settings } from "../dhcp/_client.ts";
import { lookUp } from "../dns/_stub_resolver.ts";
import type { NetworkInterface, Role } from "../link/_network_interface.ts";
import type { Link } from "../link/types.ts";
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
  /** Takes its settings from a DHCP server, and keeps renewing them. Gives the address. */
  requestLease(options?: AbortOptions): Promise<string>;
  /** The IPv4 addresses of a name. */
  lookup(name: string, options?: AbortOptions): Promise<string[]>;
}

/** Makes a machine with TCP and UDP sockets, a DHCP client and a stub resolver. */
export function createHost(options: HostOptions = {}): Host {
  return new HostStack(checkObject(options, "options"));
}

const UNCONFIGURED: Settings = { address: 0, netmask: 0, router: 0, dnsServer: 0 };

class HostStack extends BaseStack implements Host {
  protected readonly role: Role;
  readonly #settings: Settings;
  readonly #dhcp: DhcpClient;

  constructor(options: HostOptions) {
    super({ ...options, mac: options.mac ?? formatMacAddress(randomMac()) }, true);
    const { address, netmask, router = "0.0.0.0", dnsServer = "0.0.0.0" } = options;
    const subnet = parseSubnet(address ?? "0.0.0.0", netmask);
    const settings = this.#settings = {
      ...subnet.address === 0 ? UNCONFIGURED : subnet,
      router: parseField(router, "router", parseIpv4Address),
      dnsServer: parseField(dnsServer, "dnsServer", parseIpv4Address),
    };
    const dhcp = this.#dhcp = new DhcpClient({
      context: this.context,
      packets: () => this.#nic().packets,
      configure: (lease = UNCONFIGURED) => void Object.assign(settings, lease),
    });
    const isOwn = (address: number) => address === settings.address && address !== 0;
    this.role = {
      subnet: settings,
      // An offer may be sent to the address that it offers (RFC 2131 §4.1).
      accepts: (address) => isOwn(address) || settings.address === 0,
      // Through a gateway, even a loopback address is another machine.
      acceptsFrom: () => true,
      isNeighbor: (address) => isInSubnet(address, settings),
      answersArp: isOwn,
      answersPing: isOwn,
      findTcpReceiver: ({ localAddress, localPort }) =>
        isOwn(localAddress) ? this.tcpPorts.receiverAt("", localPort) : undefined,
      findUdpReceiver: ({ localPort }) =>
        this.udpPorts.receiverAt("", localPort) ??
          (localPort === DhcpPort.Client ? (data) => dhcp.receive(data) : undefined),
      detached: () => dhcp.stop(),
    };
  }

  get address(): string | undefined {
    return this.#settings.address ? formatIpv4Address(this.#settings.address) : undefined;
  }

  override attach(link: Link): () => void {
    if (this.links.interfaces.length > 0) {
      throw new TypeError("Cannot attach a second link to a host");
    }
    return super.attach(link);
  }

  async requestLease(options?: AbortOptions): Promise<string> {
    await this.#dhcp.start(signalOf(options));
    return formatIpv4Address(this.#settings.address);
  }

  async lookup(name: string, options?: AbortOptions): Promise<string[]> {
    const signal = signalOf(options);
    if (isIpv4Address(checkText(name, "name"))) return [name];
    const { dnsServer } = this.#settings;
    if (!dnsServer) throw new NetworkError("unreachable", "Cannot resolve a name: no DNS server");
    const server = { hostname: formatIpv4Address(dnsServer), port: 53 };
    return await lookUp(name, this, server, { clock: this.context.clock, signal });
  }

  protected addressFor(hostname: string): number {
    if (hostname) throw new TypeError("Cannot listen at another hostname: a host has one address");
    return this.#settings.address;
  }

  protected async route(hostname: string | undefined, signal?: AbortSignal): Promise<NextHop> {
    if (hostname === undefined) throw new TypeError("Cannot connect: the target has no hostname");
    const settings = this.#settings;
    if (!settings.address) throw new NetworkError("unreachable", "The host has no address yet");
    const remoteAddress = parseIpv4Address((await this.lookup(hostname, { signal }))[0]);
    if (!isUnicast(remoteAddress, settings)) return this.broadcastTo(remoteAddress);
    const nic = this.#nic();
    const nextHop = isInSubnet(remoteAddress, settings) ? remoteAddress : settings.router;
    if (!nextHop) throw new NetworkError("unreachable", "The host has no router");
    return { nic, remoteAddress, mac: await nic.arp.resolve(nextHop, settings.address) };
  }

  #nic(): NetworkInterface {
    const [nic] = this.links.interfaces;
    if (!nic) throw new NetworkError("unreachable", "No link is attached");
    return nic;
  }
}
