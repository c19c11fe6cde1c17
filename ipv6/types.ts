import type { Ipv6Address } from "./address.ts";

/** Common values of a packet's `protocol`, and of an extension header's `type`. */
export const NextHeader = {
  HopByHop: 0,
  Tcp: 6,
  Udp: 17,
  Routing: 43,
  Fragment: 44,
  Authentication: 51,
  Icmpv6: 58,
  None: 59,
  DestinationOptions: 60,
} as const;

/** A Hop-by-Hop, Routing, Authentication or Destination Options header. */
export interface Ipv6ExtensionHeader {
  /** Which of the four it is; see {@linkcode NextHeader}. */
  type: number;
  /** What follows its length byte. For options, see {@linkcode decodeIpv6Options}. */
  data: Uint8Array;
}

/** A Fragment header (RFC 8200 §4.5). */
export interface Ipv6Fragment {
  /** Shared by the fragments of one packet. */
  id: number;
  /** Where this fragment's payload belongs, in bytes: a multiple of 8. */
  offset: number;
  /** Set on every fragment but the last. */
  more: boolean;
}

/** An IPv6 packet (RFC 8200) as written: only the addresses, protocol and payload are required. */
export interface Ipv6PacketInit {
  /** The sender. */
  source: Ipv6Address;
  /** The receiver. */
  destination: Ipv6Address;
  /** The payload's protocol, past the extension headers; see {@linkcode NextHeader}. */
  protocol: number;
  /** The DSCP and ECN bits. */
  trafficClass?: number;
  /** Twenty bits that the packets of one flow share. */
  flowLabel?: number;
  /** Hops left; 64 by default. */
  hopLimit?: number;
  /** At most eight headers, in order. In a fragment, those that precede the Fragment header. */
  extensionHeaders?: Ipv6ExtensionHeader[];
  /** The Fragment header, if there is one. The payload is then all that follows it. */
  fragment?: Ipv6Fragment;
  /** What the packet carries, without any link padding. */
  payload: Uint8Array;
}

/** An IPv6 packet as read. Only `fragment` may be absent. */
export type Ipv6Packet = Ipv6PacketInit & Required<Omit<Ipv6PacketInit, "fragment">>;
