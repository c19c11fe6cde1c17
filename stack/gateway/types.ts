import type { DhcpSettings } from "../dhcp/types.ts";
import type { Resolver } from "../dns/resolvers.ts";
import type { Stack, StackOptions } from "../stack.ts";
import type { Upstream } from "../upstream.ts";

/** Options of {@linkcode createGateway}. The default addresses are those of v86's own backends. */
export interface GatewayOptions extends StackOptions {
  /** Where guests' traffic goes. Without one, they reach only the gateway and one another. */
  upstream?: Upstream;
  /** Answers guests' DNS queries. By default every name gets a stand-in address. */
  resolver?: Resolver;
  /** The router's address; 192.168.86.1 by default. */
  address?: string;
  /** The first address to lease; host 100 of the subnet by default. */
  firstLease?: string;
  /** What DHCP gives besides an address, from {@linkcode dhcpSettings}. */
  dhcp?: DhcpSettings;
  /** An authority whose certificate guests can fetch from `http://guestwire.internal/ca.pem`. */
  authority?: {
    /** In PEM. */
    readonly certificate: string;
  };
  /** Keeps guests on different links from reaching one another. */
  isolate?: boolean;
  /** Answers ARP for addresses outside the subnet, for guests set up by hand. On by default. */
  proxyArp?: boolean;
  /**
   * Counts the stand-in addresses given out, modulo their block. Gateways that share a counter give
   * out different addresses, so an answer cached from one never leads to another host on the next.
   */
  standInCounter?: () => number;
  /** What {@linkcode Gateway.save} returned. */
  state?: GatewayState;
}

/** What a guest remembers of its gateway, as plain JSON to keep beside an emulator's snapshot. */
export interface GatewayState {
  /** The format's version. */
  version: 1;
  /** DHCP leases. */
  leases: [mac: string, address: string][];
  /** The identifiers, in hexadecimal, of the DHCP clients that sent one of their own. */
  clientIds?: [id: string, address: string][];
  /** Stand-in addresses, least recently used first. */
  names: [name: string, address: string][];
}

/** A router for guests. Its sockets lead into them. */
export interface Gateway extends Stack {
  /** The router's address. */
  readonly address: string;
  /** The gateway's IPv6 address, if it has the `ipv6` option. */
  readonly ipv6Address: string | undefined;
  /** The leases and the name table. */
  save(): GatewayState;
  /**
   * Replaces the leases and the name table, and resets all connections. Damaged state throws a
   * `TypeError` and changes nothing.
   */
  restore(state: GatewayState): void;
}
