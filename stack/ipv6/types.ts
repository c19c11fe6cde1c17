// How IPv6 plugs into a stack. The rest of the stack knows only these types, so that IPv6's code is
// left out of a bundle that does not call `ipv6Support`.

import type { DnsQuestion } from "../../dns/mod.ts";
import type { IpAddress, Ipv6Address } from "../../ipv6/mod.ts";
import type { Context } from "../_context.ts";
import type { Subnet } from "../_subnet.ts";
import type { Resolution } from "../dns/resolvers.ts";
import type { IpLayer, NetworkInterface } from "../network/_network_interface.ts";
import type { NextHop } from "../network/_return_path.ts";
import type { Switch } from "../network/_switch.ts";
import type { PortTable } from "../socket/_ports.ts";

/** The `ipv6` option of a gateway or a host. {@linkcode ipv6Support} makes one. */
export interface Ipv6Support {
  /** Tells this value from other objects. */
  readonly [Symbol.toStringTag]: "Ipv6Support";
}

/** What an `Ipv6Support` is to a stack. */
export interface Ipv6Plugin extends Ipv6Support {
  forGateway(parts: GatewayIpv6Parts): GatewayIpv6;
  forHost(context: Context): HostIpv6;
}

/** The IPv6 of a host or a gateway. */
export interface Ipv6Role {
  /** The stack's own global address. */
  readonly address: string | undefined;
  /** Makes the IPv6 layer of a new link. */
  attach(nic: NetworkInterface): IpLayer;
  format(address: Ipv6Address): string;
  /** Reads `hostname` if it is meant as an IPv6 address, and throws if it is a malformed one. */
  parse(hostname: string): Ipv6Address | undefined;
  /** The name under which to listen, if `hostname` is an IPv6 address. `""` is the stack's own. */
  listenerName(hostname: string): string | undefined;
  /** The address from which a socket that is bound to `bound` sends by way of `hop`. */
  sourceFor(hop: NextHop, bound: IpAddress): IpAddress;
}

/** What a gateway's IPv6 needs from the rest of it. */
export interface GatewayIpv6Parts {
  context: Context;
  links: Switch;
  subnet: Subnet;
  udpPorts: PortTable<unknown>;
  /** The name behind a stand-in address, or else the address as text. */
  nameOf(address: number): string;
  /** Whether a script listens at `hostname`. */
  isServed(hostname: string): boolean;
}

export interface GatewayIpv6 extends Ipv6Role {
  readonly dns64: Dns64;
  /**
   * The IPv4 address that means the same as a destination: the one that NAT64 has wrapped, the
   * gateway's for its own, and broadcast for a group. Any other address is returned as it is.
   */
  unwrap(address: Ipv6Address): IpAddress;
  /** How users and upstreams see an address. A wrapped one is seen as its IPv4 address is. */
  nameOf(address: Ipv6Address): string;
  isOffLink(address: Ipv6Address): boolean;
  route(address: Ipv6Address): Promise<NextHop>;
  /** The way to the guest that appeared last, if any has. */
  routeToNewest(): Promise<NextHop> | undefined;
}

export interface HostIpv6 extends Ipv6Role {
  /** As advertised. */
  readonly dnsServer: string | undefined;
  requestAddress(signal?: AbortSignal): Promise<string>;
  /** An IPv4 address is reached through the advertised NAT64 prefix. */
  route(address: IpAddress): Promise<NextHop>;
}

/** A promise only if a resolver is waited for. */
export type DnsOutcome = Resolution | Promise<Resolution>;

/** Answers a question, in lower case, by putting one or two to `resolve`. */
export type Dns64 = (
  question: DnsQuestion,
  resolve: (question: DnsQuestion) => DnsOutcome,
) => DnsOutcome;
