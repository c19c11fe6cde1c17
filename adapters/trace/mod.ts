/**
 * One readable line for each frame.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { formatFrame } from "@guestwire/guestwire/adapters/trace";
 * import { encodeEthernet } from "@guestwire/guestwire/ethernet";
 *
 * const payload = new Uint8Array(46);
 * const frame = encodeEthernet({ source: 2, destination: 4, etherType: 0x88cc, payload });
 * assert.equal(formatFrame(frame), "Ethernet 00:00:00:00:00:02 > 00:00:00:00:00:04 type 0x88cc, 46 bytes");
 * ```
 *
 * @module
 */
import {
  ArpOperation,
  decodeArp,
  decodeEthernet,
  type EthernetFrame,
  EtherType,
  formatMacAddress,
} from "../../ethernet/mod.ts";
import { messageOf } from "../../internal/errors.ts";
import { printable } from "../../internal/text.ts";
import {
  decodeIcmp,
  decodeIcmpQuote,
  decodeIpv4,
  formatIpv4Address,
  IcmpType,
  IpProtocol,
  UnreachableCode,
} from "../../ipv4/mod.ts";
import { decodeTcp, decodeTcpOptions, TcpFlag, type TcpSegment } from "../../tcp/mod.ts";
import { decodeUdp } from "../../udp/mod.ts";
import { describeDatagram, describeStream, nameIn } from "./_applications.ts";

const MAX_LINE_LENGTH = 300;

/**
 * Describes any Ethernet frame, however damaged, in one line of printable ASCII. It never throws.
 * The wording is for people, and may change.
 */
export function formatFrame(frame: Uint8Array): string {
  let line: string;
  try {
    const ethernet = decodeEthernet(frame);
    const tags = ethernet.vlanTags?.map(({ id }) => `VLAN ${id} `).join("") ?? "";
    line = printable(tags + describeEthernet(ethernet));
  } catch (error) {
    line = printable(`Malformed frame, ${frame.length} bytes: ${messageOf(error)}`);
  }
  return line.length > MAX_LINE_LENGTH ? line.slice(0, MAX_LINE_LENGTH - 3) + "..." : line;
}

function describeEthernet({ source, destination, etherType, payload }: EthernetFrame): string {
  if (etherType === EtherType.Arp) return describeArp(payload);
  if (etherType === EtherType.Ipv4) return describeIpv4(payload);
  const route = `${formatMacAddress(source)} > ${formatMacAddress(destination)}`;
  if (etherType === EtherType.Ipv6) return `IPv6 ${route} ${payload.length} bytes`;
  const type = etherType.toString(16).padStart(4, "0");
  return `Ethernet ${route} type 0x${type}, ${payload.length} bytes`;
}

function describeArp(bytes: Uint8Array): string {
  const { operation, senderMac, senderAddress, targetAddress } = decodeArp(bytes);
  const sender = formatIpv4Address(senderAddress);
  const target = formatIpv4Address(targetAddress);
  if (operation === ArpOperation.Reply) return `ARP ${sender} is at ${formatMacAddress(senderMac)}`;
  if (operation !== ArpOperation.Request) return `ARP operation ${operation} from ${sender}`;
  if (senderAddress === 0) return `ARP probe for ${target} from ${formatMacAddress(senderMac)}`;
  if (sender === target) return `ARP ${sender} announces ${formatMacAddress(senderMac)}`;
  return `ARP who has ${target}? tell ${sender}`;
}

function describeIpv4(bytes: Uint8Array): string {
  const packet = decodeIpv4(bytes);
  const { protocol, payload, fragmentOffset, moreFragments } = packet;
  const hosts = formatRoute(packet);
  if (moreFragments || fragmentOffset > 0) {
    const part = `${moreFragments ? "" : "last "}fragment of ${packet.id} at ${fragmentOffset}`;
    return `${protocolName(protocol)} ${hosts} ${part}, ${payload.length} bytes`;
  }
  switch (protocol) {
    case IpProtocol.Icmp:
      return `ICMP ${hosts} ${describeIcmp(payload)}`;
    case IpProtocol.Udp: {
      const datagram = decodeUdp(payload);
      return `UDP ${formatRoute(packet, datagram)} ${describeDatagram(datagram)}`;
    }
    case IpProtocol.Tcp: {
      const segment = decodeTcp(payload);
      return `TCP ${formatRoute(packet, segment)} ${describeTcp(segment)}`;
    }
    default:
      return `${protocolName(protocol)} ${hosts} ${payload.length} bytes`;
  }
}

function describeIcmp(bytes: Uint8Array): string {
  const { type, code, id, sequence, payload } = decodeIcmp(bytes);
  const name = nameIn(IcmpType, type, "type");
  if (type === IcmpType.EchoRequest || type === IcmpType.EchoReply) {
    return `${name} id ${id} seq ${sequence}, ${payload.length} bytes`;
  }
  const isUnreachable = type === IcmpType.Unreachable;
  const reason = nameIn(isUnreachable ? UnreachableCode : {}, code, "code");
  const mtu = isUnreachable && code === UnreachableCode.FragmentationNeeded;
  const summary = `${name} (${reason}${mtu ? `, MTU ${sequence}` : ""})`;
  try {
    const quote = decodeIcmpQuote(payload);
    const ports = quote.protocol === IpProtocol.Icmp ? undefined : quote;
    return `${summary} for ${protocolName(quote.protocol)} ${formatRoute(quote, ports)}`;
  } catch {
    return summary;
  }
}

function describeTcp(segment: TcpSegment): string {
  const { flags, payload } = segment;
  const names = Object.entries(TcpFlag).filter(([, bit]) => flags & bit).map(([name]) => name);
  const options = decodeTcpOptions(segment.options);
  const fields = [
    `[${names.join(",").toUpperCase()}]`,
    `seq ${segment.seq}`,
    flags & TcpFlag.Ack && `ack ${segment.ack}`,
    `win ${segment.window}`,
    options.mss !== undefined && `mss ${options.mss}`,
    options.windowScale !== undefined && `wscale ${options.windowScale}`,
    options.sackPermitted && "sack-ok",
    ...options.sack?.map(({ start, end }) => `sack ${start}-${end}`) ?? [],
    options.timestamps && `ts ${options.timestamps.value}/${options.timestamps.echo}`,
    ...options.unknown?.map(({ kind }) => `option ${kind}`) ?? [],
  ].filter(Boolean).join(" ");
  return payload.length > 0 ? `${fields}, ${describeStream(segment)}` : fields;
}

function protocolName(protocol: number): string {
  return Object.entries(IpProtocol).find(([, value]) => value === protocol)?.[0].toUpperCase() ??
    `IP protocol ${protocol}`;
}

function formatRoute(
  { source, destination }: { source: number; destination: number },
  ports?: { sourcePort: number; destinationPort: number },
): string {
  const [from, to] = ports ? [`:${ports.sourcePort}`, `:${ports.destinationPort}`] : ["", ""];
  return `${formatIpv4Address(source)}${from} > ${formatIpv4Address(destination)}${to}`;
}
