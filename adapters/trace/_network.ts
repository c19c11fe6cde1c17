import { ArpOperation, decodeArp, formatMacAddress } from "../../ethernet/mod.ts";
import { viewHeader } from "../../internal/bytes.ts";
import { DecodeError } from "../../internal/errors.ts";
import { formatIpv6 } from "../../internal/ipv6_text.ts";
import { decodeIpv4, formatIpv4Address } from "../../ipv4/mod.ts";
import { after, padded, type Span } from "./_span.ts";
import { describeTransport, formatRoute, ipv4Hosts, protocolName } from "./_transport.ts";

const IPV4_HEADER_SIZE = 20;
const IPV6_HEADER_SIZE = 40;

export function describeArp({ bytes }: Span): string {
  const { operation, senderMac, senderAddress, targetAddress } = decodeArp(bytes);
  const sender = formatIpv4Address(senderAddress);
  const target = formatIpv4Address(targetAddress);
  if (operation === ArpOperation.Reply) return `ARP ${sender} is at ${formatMacAddress(senderMac)}`;
  if (operation !== ArpOperation.Request) return `ARP operation ${operation} from ${sender}`;
  if (senderAddress === 0) return `ARP probe for ${target} from ${formatMacAddress(senderMac)}`;
  if (sender === target) return `ARP ${sender} announces ${formatMacAddress(senderMac)}`;
  return `ARP who has ${target}? tell ${sender}`;
}

export function describeIpv4(span: Span): string {
  viewHeader(span.bytes, "IPv4", IPV4_HEADER_SIZE);
  const packet = decodeIpv4(padded(span));
  const { protocol, options, payload, fragmentOffset, moreFragments } = packet;
  const hosts = ipv4Hosts(packet);
  if (moreFragments || fragmentOffset > 0) {
    const part = `${moreFragments ? "" : "last "}fragment of ${packet.id} at ${fragmentOffset}`;
    return `${protocolName(protocol)} ${formatRoute(hosts)} ${part}, ${payload.length} bytes`;
  }
  const carried = after(span, IPV4_HEADER_SIZE + options.length, payload.length);
  return describeTransport(protocol, hosts, carried);
}

/** RFC 8200 §3. Extension headers are not followed. */
export function describeIpv6(span: Span): string {
  const header = viewHeader(span.bytes, "IPv6", IPV6_HEADER_SIZE);
  const size = header.getUint16(4);
  if (IPV6_HEADER_SIZE + size > span.size) throw new DecodeError("IPv6", "payload length", size);
  const [source, destination] = [8, 24].map((start) => {
    const groups = Array.from({ length: 8 }, (_, index) => header.getUint16(start + 2 * index));
    return `[${formatIpv6(groups)}]`;
  });
  const carried = after(span, IPV6_HEADER_SIZE, size);
  return describeTransport(header.getUint8(6), { source, destination }, carried);
}
