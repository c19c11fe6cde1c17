import { IpProtocol } from "../../ipv4/mod.ts";
import { NextHeader } from "../../ipv6/mod.ts";
import { decodeTcp, decodeTcpOptions, TcpFlag, type TcpSegment } from "../../tcp/mod.ts";
import { decodeUdp } from "../../udp/mod.ts";
import { describeDatagram, describeStream } from "./_applications.ts";
import { describeIcmp, describeIcmpv6 } from "./_icmp.ts";
import { after, padded, type Span } from "./_span.ts";
import { formatRoute, type Hosts, protocolName } from "./_words.ts";

/** Of UDP and ICMP. */
const SHORT_HEADER_SIZE = 8;
const TCP_HEADER_SIZE = 20;

export function describeTransport(protocol: number, hosts: Hosts, span: Span): string {
  const headerSize = protocol === IpProtocol.Tcp ? TCP_HEADER_SIZE : SHORT_HEADER_SIZE;
  const isHeaderCut = span.bytes.length < Math.min(headerSize, span.size);
  if (!isHeaderCut) {
    if (protocol === IpProtocol.Icmp) return `ICMP ${formatRoute(hosts)} ${describeIcmp(span)}`;
    if (protocol === NextHeader.Icmpv6) {
      return `ICMPv6 ${formatRoute(hosts)} ${describeIcmpv6(span)}`;
    }
    if (protocol === IpProtocol.Udp) return describeUdp(hosts, span);
    if (protocol === IpProtocol.Tcp) return describeTcp(hosts, span);
  }
  return `${protocolName(protocol)} ${formatRoute(hosts)} ${span.size} bytes`;
}

function describeUdp(hosts: Hosts, span: Span): string {
  const datagram = decodeUdp(padded(span));
  const payload = after(span, SHORT_HEADER_SIZE, datagram.payload.length);
  return `UDP ${formatRoute(hosts, datagram)} ${describeDatagram(datagram, payload)}`;
}

function describeTcp(hosts: Hosts, span: Span): string {
  const { bytes, size } = span;
  const headerSize = (bytes[12] >> 4) * 4;
  // Part of an option would mislead, so options that were cut give way to padding.
  const areOptionsCut = bytes.length < headerSize && headerSize <= size;
  const segment = decodeTcp(
    areOptionsCut ? padded({ bytes: bytes.subarray(0, TCP_HEADER_SIZE), size: headerSize }) : bytes,
  );
  const line = `TCP ${formatRoute(hosts, segment)} ${describeTcpHeader(segment)}`;
  const payload = after(span, headerSize, size - headerSize);
  return payload.size > 0 ? `${line}, ${describeStream(segment, payload)}` : line;
}

function describeTcpHeader(segment: TcpSegment): string {
  const { flags } = segment;
  const names = Object.entries(TcpFlag).filter(([, bit]) => flags & bit).map(([name]) => name);
  const options = decodeTcpOptions(segment.options);
  return [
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
}
