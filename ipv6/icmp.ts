import { asBytes, asView, type ByteView, layOut, viewHeader } from "../internal/bytes.ts";
import { checkObject, checkUint } from "../internal/checks.ts";
import { type PseudoHeader, sumPseudoHeader, sumWords } from "../internal/checksum.ts";
import { DecodeError } from "../internal/errors.ts";
import { checkUint128, getUint128 } from "../internal/uint128.ts";
import { HEADER_LENGTH as IPV6_HEADER_LENGTH, readChain } from "./_headers.ts";
import type { Ipv6Address } from "./address.ts";
import { IPV6_MIN_MTU } from "./fragment.ts";
import { encodeIpv6 } from "./packet.ts";
import { type Ipv6PacketInit, NextHeader } from "./types.ts";

/** Common values of an ICMPv6 message's `type`. Those below 128 are errors. */
export const Icmpv6Type = {
  Unreachable: 1,
  PacketTooBig: 2,
  TimeExceeded: 3,
  ParameterProblem: 4,
  EchoRequest: 128,
  EchoReply: 129,
  RouterSolicitation: 133,
  RouterAdvertisement: 134,
  NeighborSolicitation: 135,
  NeighborAdvertisement: 136,
  Redirect: 137,
} as const;

/** Values of `code` in an ICMPv6 message of type `Unreachable`. */
export const Icmpv6UnreachableCode = {
  NoRoute: 0,
  Prohibited: 1,
  BeyondScope: 2,
  Address: 3,
  Port: 4,
  SourcePolicy: 5,
  RejectRoute: 6,
} as const;

/** An ICMPv6 message (RFC 4443). For types 133 to 137, see {@linkcode decodeDiscovery}. */
export interface Icmpv6Message {
  /** See {@linkcode Icmpv6Type}. */
  type: number;
  /** The kind of error, within its type. */
  code: number;
  /**
   * Bytes 4 to 7: the MTU of a Packet Too Big, the pointer of a Parameter Problem, or an echo's
   * identifier (the high half) and sequence number (the low half). Zero by default.
   */
  parameter?: number;
  /** An echo's data, or the start of the packet that caused an error. */
  payload: Uint8Array;
}

/** The TCP or UDP packet that an ICMPv6 error is about. */
export interface Icmpv6Quote {
  /** Its sender, who receives the error. */
  source: Ipv6Address;
  /** Where it was going. */
  destination: Ipv6Address;
  /** Its protocol, past any extension headers. */
  protocol: number;
  /** Its source port. */
  sourcePort: number;
  /** Its destination port. */
  destinationPort: number;
}

const HEADER_LENGTH = 8;
/** RFC 4443 §2.4: an error is never so long that it needs fragments. */
const MAX_QUOTE_LENGTH = IPV6_MIN_MTU - IPV6_HEADER_LENGTH - HEADER_LENGTH;

/** Reads a message, without checking its checksum. */
export function decodeIcmpv6(input: ByteView): Required<Icmpv6Message> {
  const view = viewHeader(input, "ICMPv6", HEADER_LENGTH);
  return {
    type: view.getUint8(0),
    code: view.getUint8(1),
    parameter: view.getUint32(4),
    payload: asBytes(input).subarray(HEADER_LENGTH),
  };
}

/** Writes a message with its checksum, which also covers the packet's `addresses`. */
export function encodeIcmpv6(
  message: Icmpv6Message,
  addresses: PseudoHeader<Ipv6Address>,
): Uint8Array<ArrayBuffer> {
  const bytes = layOut(HEADER_LENGTH, message.payload);
  const view = asView(bytes);
  view.setUint8(0, checkUint(message.type, "type", 8));
  view.setUint8(1, checkUint(message.code, "code", 8));
  view.setUint32(4, checkUint(message.parameter ?? 0, "parameter", 32));
  view.setUint16(2, ~sum(view, addresses));
  return bytes;
}

/** Whether an encoded message's checksum is right. */
export function verifyIcmpv6Checksum(
  input: ByteView,
  addresses: PseudoHeader<Ipv6Address>,
): boolean {
  return sum(asView(input), addresses) === 0xffff;
}

function sum(view: DataView, addresses: PseudoHeader<Ipv6Address>): number {
  checkUint128(checkObject(addresses, "addresses").source, "addresses.source");
  checkUint128(addresses.destination, "addresses.destination");
  const length = view.byteLength;
  return sumWords(view, length, sumPseudoHeader(addresses, NextHeader.Icmpv6, length));
}

/** An error message that quotes as much of `packet` as fits in 1,280 bytes. */
export function createIcmpv6Error(
  packet: Ipv6PacketInit,
  { type, code, parameter = 0 }: Omit<Icmpv6Message, "payload">,
): Required<Icmpv6Message> {
  return { type, code, parameter, payload: encodeIpv6(packet).subarray(0, MAX_QUOTE_LENGTH) };
}

/** Reads an error's payload, which is cut short and so is no packet for `decodeIpv6`. */
export function decodeIcmpv6Quote(input: ByteView): Icmpv6Quote {
  const view = viewHeader(input, "ICMPv6 quote", IPV6_HEADER_LENGTH);
  let chain = readChain(view.getUint8(6), asBytes(input).subarray(IPV6_HEADER_LENGTH));
  // Only the first fragment holds the ports.
  if (chain.fragment?.offset === 0) chain = readChain(chain.protocol, chain.payload);
  if (chain.fragment) throw new DecodeError("ICMPv6 quote", "offset", chain.fragment.offset);
  const ports = viewHeader(chain.payload, "ICMPv6 quote", 4);
  return {
    source: getUint128(view, 8),
    destination: getUint128(view, 24),
    protocol: chain.protocol,
    sourcePort: ports.getUint16(0),
    destinationPort: ports.getUint16(2),
  };
}
