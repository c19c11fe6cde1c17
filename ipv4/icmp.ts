import { asBytes, asView, type ByteView, layOut, viewHeader } from "../internal/bytes.ts";
import { sumWords } from "../internal/checksum.ts";
import { DecodeError } from "../internal/errors.ts";
import { checkUint } from "../internal/checks.ts";
import { encodeIpv4, type Ipv4PacketInit } from "./packet.ts";

/** Common values of an ICMP message's `type`. */
export const IcmpType = {
  EchoReply: 0,
  Unreachable: 3,
  EchoRequest: 8,
  TimeExceeded: 11,
  ParameterProblem: 12,
} as const;

/** Common values of `code` in a message of type `Unreachable`. */
export const UnreachableCode = {
  Network: 0,
  Host: 1,
  Protocol: 2,
  Port: 3,
  FragmentationNeeded: 4,
  Prohibited: 13,
} as const;

/** An ICMP message (RFC 792). */
export interface IcmpMessage {
  /** See {@linkcode IcmpType}. */
  type: number;
  /** The kind of error, within its type. */
  code: number;
  /** Bytes 4 and 5: an echo's identifier. */
  id: number;
  /** Bytes 6 and 7: an echo's sequence number, or the MTU where fragmentation is needed. */
  sequence: number;
  /** An echo's data, or the start of the packet that caused an error. */
  payload: Uint8Array;
}

/** The TCP or UDP packet that an ICMP error is about. */
export interface IcmpQuote {
  /** Its sender, who receives the error. */
  source: number;
  /** Where it was going. */
  destination: number;
  /** Its IP protocol. */
  protocol: number;
  /** Its source port. */
  sourcePort: number;
  /** Its destination port. */
  destinationPort: number;
}

const HEADER_LENGTH = 8;
/** What fits in a 576-byte packet (RFC 1812 §4.3.2.3). */
const MAX_QUOTE_LENGTH = 548;

/** Reads a message, without checking its checksum. */
export function decodeIcmp(input: ByteView): IcmpMessage {
  const view = viewHeader(input, "ICMP", HEADER_LENGTH);
  return {
    type: view.getUint8(0),
    code: view.getUint8(1),
    id: view.getUint16(4),
    sequence: view.getUint16(6),
    payload: asBytes(input).subarray(HEADER_LENGTH),
  };
}

/** Writes a message, with its checksum. */
export function encodeIcmp(message: IcmpMessage): Uint8Array<ArrayBuffer> {
  const bytes = layOut(HEADER_LENGTH, message.payload);
  const view = asView(bytes);
  view.setUint8(0, checkUint(message.type, "type", 8));
  view.setUint8(1, checkUint(message.code, "code", 8));
  view.setUint16(4, checkUint(message.id, "id", 16));
  view.setUint16(6, checkUint(message.sequence, "sequence", 16));
  view.setUint16(2, ~sumWords(view, bytes.length));
  return bytes;
}

/** Whether an encoded message's checksum is right. */
export function verifyIcmpChecksum(input: ByteView): boolean {
  return sumWords(asView(input), input.byteLength) === 0xffff;
}

/** An error message that quotes the start of `packet`. */
export function createIcmpError(
  packet: Ipv4PacketInit,
  error: { type: number; code: number },
): IcmpMessage {
  const payload = encodeIpv4(packet).subarray(0, MAX_QUOTE_LENGTH);
  return { type: error.type, code: error.code, id: 0, sequence: 0, payload };
}

/** Reads an error's payload, which is cut short and so is no packet for `decodeIpv4`. */
export function decodeIcmpQuote(input: ByteView): IcmpQuote {
  const view = viewHeader(input, "ICMP quote", 24);
  const headerLength = (view.getUint8(0) & 15) * 4;
  if (headerLength < 20 || headerLength + 4 > view.byteLength) {
    throw new DecodeError("ICMP quote", "header length", headerLength);
  }
  return {
    source: view.getUint32(12),
    destination: view.getUint32(16),
    protocol: view.getUint8(9),
    sourcePort: view.getUint16(headerLength),
    destinationPort: view.getUint16(headerLength + 2),
  };
}
