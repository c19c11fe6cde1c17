// ICMP for both families, and IPv6's neighbour and router discovery.

import { formatMacAddress } from "../../ethernet/mod.ts";
import {
  decodeIcmp,
  decodeIcmpQuote,
  IcmpType,
  IpProtocol,
  UnreachableCode,
} from "../../ipv4/mod.ts";
import {
  decodeDiscovery,
  decodeIcmpv6,
  decodeIcmpv6Quote,
  type DiscoveryMessage,
  type DiscoveryOptions,
  formatIpv6Address,
  Icmpv6Type,
  Icmpv6UnreachableCode,
  type IpAddress,
} from "../../ipv6/mod.ts";
import type { Span } from "./_span.ts";
import { formatRoute, hostsOf, nameIn, type Ports, protocolName } from "./_words.ts";

const HEADER_SIZE = 8;
/** With those of MLD (RFC 2710 §3, RFC 3810 §5), which every guest sends as it starts. */
const ICMPV6_TYPES = {
  ...Icmpv6Type,
  ListenerQuery: 130,
  ListenerReport: 131,
  ListenerDone: 132,
  ListenerReportV2: 143,
};

type Quote = Ports & { protocol: number; source: IpAddress; destination: IpAddress };

export function describeIcmp({ bytes, size }: Span): string {
  const { type, code, id, sequence, payload } = decodeIcmp(bytes);
  const name = nameIn(IcmpType, type, "type");
  if (type === IcmpType.EchoRequest || type === IcmpType.EchoReply) {
    return describeEcho(name, id, sequence, size);
  }
  const isUnreachable = type === IcmpType.Unreachable;
  const reason = nameIn(isUnreachable ? UnreachableCode : {}, code, "code");
  const mtu = isUnreachable && code === UnreachableCode.FragmentationNeeded;
  const quote = describeQuote(payload, decodeIcmpQuote);
  return `${name} (${reason}${mtu ? `, MTU ${sequence}` : ""})${quote}`;
}

export function describeIcmpv6({ bytes, size }: Span): string {
  const { type, code, parameter, payload } = decodeIcmpv6(bytes);
  const name = nameIn(ICMPV6_TYPES, type, "type");
  if (type === Icmpv6Type.EchoRequest || type === Icmpv6Type.EchoReply) {
    return describeEcho(name, parameter >>> 16, parameter & 0xffff, size);
  }
  const isError = type < Icmpv6Type.EchoRequest;
  if (isError) {
    const codes = type === Icmpv6Type.Unreachable ? Icmpv6UnreachableCode : {};
    const isTooBig = type === Icmpv6Type.PacketTooBig;
    const reason = isTooBig ? `MTU ${parameter}` : nameIn(codes, code, "code");
    return `${name} (${reason})${describeQuote(payload, decodeIcmpv6Quote)}`;
  }
  const isDiscovery = type >= Icmpv6Type.RouterSolicitation && type <= Icmpv6Type.Redirect;
  if (!isDiscovery || bytes.length < size) return `${name}, ${size} bytes`;
  const message = decodeDiscovery(bytes);
  return [name + describeSubject(message), ...describeOptions(message.options)].join(", ");
}

function describeEcho(name: string, id: number, sequence: number, size: number): string {
  return `${name} id ${id} seq ${sequence}, ${size - HEADER_SIZE} bytes`;
}

/** The packet that an error is about, if enough of it is there. */
function describeQuote(payload: Uint8Array, decode: (payload: Uint8Array) => Quote): string {
  try {
    const quote = decode(payload);
    const { protocol } = quote;
    const ports = protocol === IpProtocol.Tcp || protocol === IpProtocol.Udp ? quote : undefined;
    return ` for ${protocolName(protocol)} ${formatRoute(hostsOf(quote), ports)}`;
  } catch {
    return "";
  }
}

function describeSubject(message: DiscoveryMessage): string {
  switch (message.type) {
    case Icmpv6Type.RouterSolicitation:
      return "";
    case Icmpv6Type.RouterAdvertisement:
      return `, lifetime ${message.lifetime} s${message.managed ? ", managed" : ""}`;
    case Icmpv6Type.Redirect:
      return ` ${formatIpv6Address(message.destination)} to ${formatIpv6Address(message.target)}`;
    default:
      return ` for ${formatIpv6Address(message.target)}`;
  }
}

function describeOptions(options: DiscoveryOptions = {}): string[] {
  const { sourceMac, targetMac, mtu, prefixes = [], routes = [], nat64Prefixes = [] } = options;
  const { dnsServers = [], searchLists = [] } = options;
  const block = (label: string) => ({ prefix, length }: { prefix: bigint; length: number }) =>
    `${label} ${formatIpv6Address(prefix)}/${length}`;
  return [
    ...targetMac === undefined ? [] : [`at ${formatMacAddress(targetMac)}`],
    ...sourceMac === undefined ? [] : [`from ${formatMacAddress(sourceMac)}`],
    ...mtu === undefined ? [] : [`MTU ${mtu}`],
    ...prefixes.map(block("prefix")),
    ...routes.map(block("route")),
    ...dnsServers.map(({ addresses }) => `DNS ${addresses.map(formatIpv6Address).join(" ")}`),
    ...searchLists.map(({ domains }) => `search ${domains.join(" ")}`),
    ...nat64Prefixes.map(block("NAT64")),
  ];
}
