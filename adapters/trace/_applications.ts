import { decodeDns, type DnsRecord, type DnsType } from "../../dns/mod.ts";
import { formatMacAddress } from "../../ethernet/mod.ts";
import { asView, EMPTY } from "../../internal/bytes.ts";
import { messageOf } from "../../internal/errors.ts";
import { getUint128 } from "../../internal/uint128.ts";
import { formatIpv4Address } from "../../ipv4/mod.ts";
import { formatIpv6Address } from "../../ipv6/mod.ts";
import {
  BootpOperation,
  decodeDhcp,
  decodeDhcpv6,
  decodeNtp,
  DhcpMessageType,
  DhcpOption,
  Dhcpv6MessageType,
  Dhcpv6OptionCode,
  Dhcpv6Port,
  fromNtpTime,
  NtpMode,
} from "../../udp/mod.ts";
import type { Span } from "./_span.ts";
import { nameIn, type Ports } from "./_words.ts";

const Port = { Dns: 53, DhcpServer: 67, DhcpClient: 68, Ntp: 123, MulticastDns: 5353 } as const;
const RESPONSE_CODES = ["NOERROR", "FORMERR", "SERVFAIL", "NXDOMAIN", "NOTIMP", "REFUSED"];
const HTTP_START =
  /^(?:HTTP\/1\.\d \d{3}[^\r\n]*|[\w-]+ [^ \r\n]+ HTTP\/1\.\d|[A-Z]+ \/[^ \r\n]*$)/;
const MAX_HTTP_LINE_SIZE = 160;
const MAX_RECORDS = 8;

const UDP_SERVICES: Record<number, ((bytes: Uint8Array) => string) | undefined> = {
  [Port.Dns]: describeDns,
  [Port.DhcpServer]: describeDhcp,
  [Port.DhcpClient]: describeDhcp,
  [Dhcpv6Port.Client]: describeDhcpv6,
  [Dhcpv6Port.Server]: describeDhcpv6,
  [Port.Ntp]: describeNtp,
  [Port.MulticastDns]: describeDns,
};

/** What a datagram holds, judged by its ports. */
export function describeDatagram({ sourcePort, destinationPort }: Ports, span: Span): string {
  const payload = span.bytes;
  const size = `${span.size} bytes`;
  if (payload.length < span.size) return size;
  try {
    return (UDP_SERVICES[destinationPort] ?? UDP_SERVICES[sourcePort])?.(payload) ?? size;
  } catch (error) {
    return `${size}: ${messageOf(error)}`;
  }
}

/** A segment's size, and what it holds if it starts an HTTP message or is a whole DNS one. */
export function describeStream({ sourcePort, destinationPort }: Ports, span: Span): string {
  const payload = span.bytes;
  const size = `${span.size} bytes`;
  if (sourcePort === Port.Dns || destinationPort === Port.Dns) {
    try {
      if (asView(payload).getUint16(0) === payload.length - 2) {
        return `${size}: ${describeDns(payload.subarray(2))}`;
      }
    } catch { /* It was only part of a message. */ }
  }
  const line = HTTP_START.exec(String.fromCharCode(...payload.subarray(0, MAX_HTTP_LINE_SIZE)));
  return line ? `${size}: ${line[0]}` : size;
}

function describeDns(bytes: Uint8Array): string {
  const { id, isResponse, responseCode, truncated, questions, answers } = decodeDns(bytes);
  const outcome = isResponse ? RESPONSE_CODES[responseCode] ?? `code ${responseCode}` : "query";
  const asked = questions.slice(0, MAX_RECORDS)
    .map(({ type, name }) => ` ${typeName(type)} ${name || "."}`).join(",");
  const found = answers.slice(0, MAX_RECORDS).map(describeRecord);
  if (answers.length > MAX_RECORDS) found.push(`${answers.length - MAX_RECORDS} more`);
  return `DNS #${id} ${outcome}${truncated ? " truncated" : ""}${asked}` +
    (found.length > 0 ? ` = ${found.join(", ")}` : "");
}

function typeName(type: DnsType): string {
  return typeof type === "number" ? `TYPE${type}` : type;
}

function describeRecord({ type, data }: DnsRecord): string {
  if (type === "A" || type === "AAAA") return data;
  if (type === "MX") return `MX ${data.preference} ${data.exchange}`;
  if (type === "SRV") return `SRV ${data.target}:${data.port}`;
  return typeof data === "string" ? `${type} ${data}` : typeName(type);
}

function describeDhcp(bytes: Uint8Array): string {
  const { operation, clientMac, yourAddress, options } = decodeDhcp(bytes);
  const type = options.get(DhcpOption.MessageType)?.[0];
  const kind = type === undefined
    ? `BOOTP ${nameIn(BootpOperation, operation, "operation")}`
    : `DHCP ${nameIn(DhcpMessageType, type, "type")}`;
  const address = yourAddress
    ? formatIpv4Address(yourAddress)
    : options.get(DhcpOption.RequestedAddress)?.join(".");
  return `${kind}${address ? ` ${address}` : ""} for ${formatMacAddress(clientMac)}`;
}

function describeDhcpv6(bytes: Uint8Array): string {
  const { type, xid, relay, options } = decodeDhcpv6(bytes);
  const subject = relay ? `for ${formatIpv6Address(relay.peerAddress)}` : `#${xid}`;
  const line = `DHCPv6 ${nameIn(Dhcpv6MessageType, type, "type")} ${subject}`;
  const servers = options.find(({ code }) => code === Dhcpv6OptionCode.DnsServers)?.data ?? EMPTY;
  const addresses = Array.from(
    { length: Math.min(servers.length >> 4, MAX_RECORDS) },
    (_, index) => formatIpv6Address(getUint128(asView(servers), 16 * index)),
  );
  return addresses.length > 0 ? `${line}, DNS ${addresses.join(" ")}` : line;
}

function describeNtp(bytes: Uint8Array): string {
  const { version, mode, stratum, transmitTime } = decodeNtp(bytes);
  const kind = `NTP v${version} ${nameIn(NtpMode, mode, "mode")}`;
  if (mode !== NtpMode.Server) return kind;
  return `${kind}, stratum ${stratum}, ${new Date(fromNtpTime(transmitTime)).toISOString()}`;
}
