import { asBytes, asView, type ByteView, concat, layOut, viewHeader } from "../internal/bytes.ts";
import { checkBytes, checkList, checkObject, checkUint } from "../internal/checks.ts";
import { DecodeError } from "../internal/errors.ts";
import { checkUint128, getUint128, setUint128 } from "../internal/uint128.ts";

/** The UDP ports of DHCPv6. */
export const Dhcpv6Port = { Client: 546, Server: 547 } as const;

/** Values of a DHCPv6 message's `type`. */
export const Dhcpv6MessageType = {
  Solicit: 1,
  Advertise: 2,
  Request: 3,
  Confirm: 4,
  Renew: 5,
  Rebind: 6,
  Reply: 7,
  Release: 8,
  Decline: 9,
  Reconfigure: 10,
  InformationRequest: 11,
  RelayForward: 12,
  RelayReply: 13,
} as const;

/** Common values of a DHCPv6 option's `code`. */
export const Dhcpv6OptionCode = {
  ClientId: 1,
  ServerId: 2,
  NonTemporaryAddresses: 3,
  TemporaryAddresses: 4,
  Address: 5,
  OptionRequest: 6,
  ElapsedTime: 8,
  RelayMessage: 9,
  StatusCode: 13,
  DnsServers: 23,
  SearchList: 24,
  DelegatedPrefixes: 25,
  SntpServers: 31,
  InformationRefreshTime: 32,
  NtpServer: 56,
} as const;

/** A DHCPv6 option (RFC 8415 §21.1). */
export interface Dhcpv6Option {
  /** See {@linkcode Dhcpv6OptionCode}. */
  code: number;
  /** What follows its length. For options within, see {@linkcode decodeDhcpv6Options}. */
  data: Uint8Array;
}

/** A DHCPv6 message (RFC 8415 §8 and §9). A relay's has `relay`, and any other has `xid`. */
export interface Dhcpv6Message {
  /** One of {@linkcode Dhcpv6MessageType}. */
  type: number;
  /** The transaction id of 24 bits, which pairs replies with requests. */
  xid?: number;
  /** How many relays it has passed, an address on the client's link, and the last sender's. */
  relay?: { hops: number; linkAddress: bigint; peerAddress: bigint };
  /** The options in order. A code may come more than once. */
  options: Dhcpv6Option[];
}

const HEADER_LENGTH = 4;
const RELAY_HEADER_LENGTH = 34;

function isRelayed(type: number): boolean {
  return type === Dhcpv6MessageType.RelayForward || type === Dhcpv6MessageType.RelayReply;
}

/** Reads a DHCPv6 message. */
export function decodeDhcpv6(input: ByteView): Dhcpv6Message {
  const bytes = asBytes(input);
  const [type, hops] = bytes;
  const headerLength = isRelayed(type) ? RELAY_HEADER_LENGTH : HEADER_LENGTH;
  const view = viewHeader(input, "DHCPv6", headerLength);
  const options = decodeDhcpv6Options(bytes.subarray(headerLength));
  if (!isRelayed(type)) return { type, xid: view.getUint32(0) & 0xff_ffff, options };
  const relay = { hops, linkAddress: getUint128(view, 2), peerAddress: getUint128(view, 18) };
  return { type, relay, options };
}

/** Writes a DHCPv6 message. */
export function encodeDhcpv6(message: Dhcpv6Message): Uint8Array<ArrayBuffer> {
  const type = checkUint(message.type, "type", 8);
  const headerLength = isRelayed(type) ? RELAY_HEADER_LENGTH : HEADER_LENGTH;
  const bytes = layOut(headerLength, encodeDhcpv6Options(message.options));
  const view = asView(bytes);
  if (isRelayed(type)) {
    const { hops, linkAddress, peerAddress } = checkObject(message.relay, "relay");
    view.setUint8(1, checkUint(hops, "relay.hops", 8));
    setUint128(view, 2, checkUint128(linkAddress, "relay.linkAddress"));
    setUint128(view, 18, checkUint128(peerAddress, "relay.peerAddress"));
  } else view.setUint32(0, checkUint(message.xid ?? 0, "xid", 24));
  view.setUint8(0, type);
  return bytes;
}

/** Splits a run of DHCPv6 options, such as those inside another option. */
export function decodeDhcpv6Options(input: ByteView): Dhcpv6Option[] {
  const options: Dhcpv6Option[] = [];
  for (let rest = asBytes(input); rest.length > 0;) {
    const view = viewHeader(rest, "DHCPv6 option", 4);
    const [code, length] = [view.getUint16(0), view.getUint16(2)];
    if (4 + length > rest.length) throw new DecodeError("DHCPv6", `option ${code} length`, length);
    options.push({ code, data: rest.subarray(4, 4 + length) });
    rest = rest.subarray(4 + length);
  }
  return options;
}

/** Joins DHCPv6 options. */
export function encodeDhcpv6Options(options: readonly Dhcpv6Option[]): Uint8Array<ArrayBuffer> {
  return concat(
    checkList(options, "options").map(({ code, data }) => {
      const bytes = layOut(4, checkBytes(data, "An option's data"));
      asView(bytes).setUint16(0, checkUint(code, "An option's code", 16));
      asView(bytes).setUint16(2, checkUint(data.length, "An option's data length", 16));
      return bytes;
    }),
  );
}
