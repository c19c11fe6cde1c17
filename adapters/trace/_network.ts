import { ArpOperation, decodeArp, formatMacAddress } from "../../ethernet/mod.ts";
import { asView, copy, viewHeader } from "../../internal/bytes.ts";
import { DecodeError } from "../../internal/errors.ts";
import { decodeIpv4, formatIpv4Address } from "../../ipv4/mod.ts";
import { decodeIpv6, type Ipv6Fragment, NextHeader } from "../../ipv6/mod.ts";
import { after, padded, type Span } from "./_span.ts";
import { describeTransport } from "./_transport.ts";
import { formatRoute, type Hosts, hostsOf, protocolName } from "./_words.ts";

const IPV4_HEADER_SIZE = 20;
const IPV6_HEADER_SIZE = 40;
/** A segment of over 64 KiB may come behind a Jumbo Payload option (RFC 2675 §2). */
const OFFLOADED_HEADERS: number[] = [NextHeader.Tcp, NextHeader.HopByHop];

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
  const { bytes, excess } = withLength(span, { lengthAt: 2, uncounted: 0 });
  const packet = decodeIpv4(bytes);
  const { protocol, options, payload, id, fragmentOffset: offset, moreFragments: more } = packet;
  const carried = after(span, IPV4_HEADER_SIZE + options.length, payload.length + excess);
  return describePayload(protocol, hostsOf(packet), carried, { id, offset, more });
}

export function describeIpv6(span: Span): string {
  const header = viewHeader(span.bytes, "IPv6", IPV6_HEADER_SIZE);
  // Any other packet may truly be empty.
  const mayBeOffloaded = OFFLOADED_HEADERS.includes(header.getUint8(6));
  const { bytes, excess } = mayBeOffloaded
    ? withLength(span, { lengthAt: 4, uncounted: IPV6_HEADER_SIZE })
    : { bytes: padded(span), excess: 0 };
  const packet = decodeIpv6(bytes);
  const { protocol, payload, fragment } = packet;
  const headersSize = payload.byteOffset - bytes.byteOffset;
  if (headersSize > span.bytes.length) throw new DecodeError("IPv6", "headers", "cut short");
  const carried = after(span, headersSize, payload.length + excess);
  return describePayload(protocol, hostsOf(packet), carried, fragment);
}

/**
 * A packet captured before segmentation offload may have 0 for its length, and then fills its
 * frame. Gives bytes that a decoder takes, and how many more there were than the field can count.
 */
function withLength(span: Span, { lengthAt, uncounted }: { lengthAt: number; uncounted: number }) {
  const bytes = padded(span);
  if (asView(bytes).getUint16(lengthAt) !== 0) return { bytes, excess: 0 };
  const length = Math.min(span.size - uncounted, 0xffff);
  const mended = copy(bytes);
  asView(mended).setUint16(lengthAt, length);
  return { bytes: mended, excess: span.size - uncounted - length };
}

function describePayload(protocol: number, hosts: Hosts, span: Span, fragment?: Ipv6Fragment) {
  if (!fragment?.more && !fragment?.offset) return describeTransport(protocol, hosts, span);
  const part = `${fragment.more ? "" : "last "}fragment of ${fragment.id} at ${fragment.offset}`;
  return `${protocolName(protocol)} ${formatRoute(hosts)} ${part}, ${span.size} bytes`;
}
