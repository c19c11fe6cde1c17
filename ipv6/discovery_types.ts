import type { HeaderOption } from "../internal/options.ts";
import type { Ipv6Address } from "./address.ts";

/** A message of neighbour or router discovery (RFC 4861). Lifetimes are in seconds. */
export type DiscoveryMessage =
  | RouterSolicitation
  | RouterAdvertisement
  | NeighborSolicitation
  | NeighborAdvertisement
  | Redirect;

/** Asks the link's routers to advertise. */
export interface RouterSolicitation {
  /** `Icmpv6Type.RouterSolicitation`. */
  type: 133;
  /** Usually `sourceMac`. */
  options?: DiscoveryOptions;
}

/** Announces a router, and how to configure an address. What is left out is zero. */
export interface RouterAdvertisement {
  /** `Icmpv6Type.RouterAdvertisement`. */
  type: 134;
  /** The hop limit that hosts should use. */
  hopLimit?: number;
  /** The M flag: DHCPv6 gives addresses. */
  managed?: boolean;
  /** The O flag: DHCPv6 gives other settings, such as DNS servers. */
  otherConfiguration?: boolean;
  /** How much to prefer this router: 1, 0 or -1 (RFC 4191 §2.1). */
  preference?: number;
  /** How long the sender may be used as a default router; 0 if it is none. */
  lifetime: number;
  /** How long a neighbour counts as reachable after it has answered. */
  reachableMs?: number;
  /** The time between neighbour solicitations. */
  retransmitMs?: number;
  /** Prefixes, DNS servers and the like. */
  options?: DiscoveryOptions;
}

/** Asks for the MAC address of `target`. Sent from `::`, it asks whether `target` is taken. */
export interface NeighborSolicitation {
  /** `Icmpv6Type.NeighborSolicitation`. */
  type: 135;
  /** The address sought. */
  target: Ipv6Address;
  /** Usually `sourceMac`. */
  options?: DiscoveryOptions;
}

/** Gives the MAC address of `target`. */
export interface NeighborAdvertisement {
  /** `Icmpv6Type.NeighborAdvertisement`. */
  type: 136;
  /** Whether the sender is a router. */
  router?: boolean;
  /** Whether this answers a solicitation. */
  solicited?: boolean;
  /** Whether this replaces a MAC address that the receiver has cached. */
  override?: boolean;
  /** The sender's address. */
  target: Ipv6Address;
  /** Usually `targetMac`. */
  options?: DiscoveryOptions;
}

/** Tells a host of a better first hop. */
export interface Redirect {
  /** `Icmpv6Type.Redirect`. */
  type: 137;
  /** The better first hop. */
  target: Ipv6Address;
  /** The address for which it is better. */
  destination: Ipv6Address;
  /** Usually `targetMac`. */
  options?: DiscoveryOptions;
}

/** A discovery message's options. Lifetimes are in seconds, and 0xffffffff is for ever. */
export interface DiscoveryOptions {
  /** The sender's MAC address. */
  sourceMac?: number;
  /** The MAC address of the message's `target`. */
  targetMac?: number;
  /** The link's MTU. */
  mtu?: number;
  /** The link's prefixes. */
  prefixes?: PrefixInformation[];
  /** Prefixes that lie behind the router (RFC 4191 §2.3). `preference` is 1, 0 or -1. */
  routes?: { prefix: Ipv6Address; length: number; preference: number; lifetime: number }[];
  /** RDNSS (RFC 8106 §5.1). */
  dnsServers?: { addresses: Ipv6Address[]; lifetime: number }[];
  /** DNSSL: the domains under which to try a short name (RFC 8106 §5.2). */
  searchLists?: { domains: string[]; lifetime: number }[];
  /** PREF64 (RFC 8781). `lifetime` is rounded up to a multiple of 8, and is at most 65,528. */
  nat64Prefixes?: { prefix: Ipv6Address; length: number; lifetime: number }[];
  /** Other options, and malformed ones of the kinds above. `data` follows the length byte. */
  unknown?: HeaderOption[];
}

/** A prefix in a router advertisement (RFC 4861 §4.6.2). */
export interface PrefixInformation {
  /** An address whose first `length` bits are the prefix. */
  prefix: Ipv6Address;
  /** The prefix's length in bits. */
  length: number;
  /** The L flag: addresses with the prefix are reached without a router. */
  onLink: boolean;
  /** The A flag: a host may form an address from the prefix (SLAAC). */
  autonomous: boolean;
  /** How long such an address works, in seconds. */
  validLifetime: number;
  /** How long such an address is used for new connections, in seconds. */
  preferredLifetime: number;
}
