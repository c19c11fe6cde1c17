import {
  asBytes,
  asView,
  type ByteView,
  EMPTY,
  type EncodeOptions,
  layOut,
  viewHeader,
} from "../internal/bytes.ts";
import { checkBytes, checkFlag, checkRange, checkUint } from "../internal/checks.ts";
import { sumWords } from "../internal/checksum.ts";
import { DecodeError } from "../internal/errors.ts";
import {
  headerLengthWith,
  type HeaderOption,
  joinOptions,
  splitOptions,
  writeOptions,
} from "../internal/options.ts";
import type { Ipv4Address } from "./address.ts";

/** Common values of a packet's `protocol`. */
export const IpProtocol = { Icmp: 1, Tcp: 6, Udp: 17 } as const;

/** An IPv4 packet (RFC 791) as written: only the addresses, protocol and payload are required. */
export interface Ipv4PacketInit {
  /** The sender. */
  source: Ipv4Address;
  /** The receiver. */
  destination: Ipv4Address;
  /** The payload's protocol; see {@linkcode IpProtocol}. */
  protocol: number;
  /** The DSCP and ECN bits. */
  typeOfService?: number;
  /** Shared by the fragments of one packet. */
  id?: number;
  /** Forbids fragmentation. */
  dontFragment?: boolean;
  /** Set on every fragment but the last. */
  moreFragments?: boolean;
  /** Where this fragment's payload belongs, in bytes: a multiple of 8. */
  fragmentOffset?: number;
  /** Hops left; 64 by default. */
  ttl?: number;
  /** The options as on the wire; see {@linkcode decodeIpv4Options}. */
  options?: Uint8Array;
  /** What the packet carries, without any link padding. */
  payload: Uint8Array;
}

/** An IPv4 packet as read, with every field. */
export type Ipv4Packet = Required<Ipv4PacketInit>;

const MIN_HEADER_LENGTH = 20;
const DONT_FRAGMENT = 0x4000;
const MORE_FRAGMENTS = 0x2000;

/** Reads a packet, without checking its checksum. */
export function decodeIpv4(input: ByteView): Ipv4Packet {
  const view = viewHeader(input, "IPv4", MIN_HEADER_LENGTH);
  const version = view.getUint8(0) >> 4;
  const headerLength = (view.getUint8(0) & 15) * 4;
  const totalLength = view.getUint16(2);
  if (version !== 4) throw new DecodeError("IPv4", "version", version);
  if (headerLength < MIN_HEADER_LENGTH) {
    throw new DecodeError("IPv4", "header length", headerLength);
  }
  if (totalLength < headerLength || totalLength > view.byteLength) {
    throw new DecodeError("IPv4", "total length", totalLength);
  }
  const bytes = asBytes(input);
  const fragment = view.getUint16(6);
  return {
    source: view.getUint32(12),
    destination: view.getUint32(16),
    protocol: view.getUint8(9),
    typeOfService: view.getUint8(1),
    id: view.getUint16(4),
    dontFragment: (fragment & DONT_FRAGMENT) !== 0,
    moreFragments: (fragment & MORE_FRAGMENTS) !== 0,
    fragmentOffset: (fragment & 0x1fff) * 8,
    ttl: view.getUint8(8),
    options: headerLength > MIN_HEADER_LENGTH
      ? bytes.subarray(MIN_HEADER_LENGTH, headerLength)
      : EMPTY,
    payload: bytes.subarray(headerLength, totalLength),
  };
}

/** Writes a packet, with its checksum. */
export function encodeIpv4(
  packet: Ipv4PacketInit,
  options?: EncodeOptions,
): Uint8Array<ArrayBuffer> {
  const headerLength = headerLengthWith(packet.options ?? EMPTY);
  const { length: size } = checkBytes(packet.payload, "payload");
  const length = headerLength + checkRange("payload length", size, 0, 0xffff - headerLength);
  const offsetBytes = checkUint(packet.fragmentOffset ?? 0, "fragmentOffset", 16);
  const offset = checkUint(offsetBytes / 8, "fragmentOffset / 8", 13);
  const bytes = layOut(headerLength, packet.payload, options?.into);
  const view = asView(bytes);
  const flags = (checkFlag(packet.dontFragment, "dontFragment") ? DONT_FRAGMENT : 0) |
    (checkFlag(packet.moreFragments, "moreFragments") ? MORE_FRAGMENTS : 0);
  view.setUint8(0, 0x40 | headerLength >> 2);
  view.setUint8(1, checkUint(packet.typeOfService ?? 0, "typeOfService", 8));
  view.setUint16(2, length);
  view.setUint16(4, checkUint(packet.id ?? 0, "id", 16));
  view.setUint16(6, flags | offset);
  view.setUint8(8, checkUint(packet.ttl ?? 64, "ttl", 8));
  view.setUint8(9, checkUint(packet.protocol, "protocol", 8));
  view.setUint16(10, 0);
  view.setUint32(12, checkUint(packet.source, "source", 32));
  view.setUint32(16, checkUint(packet.destination, "destination", 32));
  writeOptions(bytes, packet.options ?? EMPTY);
  view.setUint16(10, ~sumWords(view, headerLength));
  return bytes;
}

/** Whether an encoded packet's header checksum is right. */
export function verifyIpv4Checksum(input: ByteView): boolean {
  const view = viewHeader(input, "IPv4", MIN_HEADER_LENGTH);
  const headerLength = (view.getUint8(0) & 15) * 4;
  return headerLength <= view.byteLength && sumWords(view, headerLength) === 0xffff;
}

/** Splits a packet's `options`, leaving out padding. */
export function decodeIpv4Options(input: ByteView): HeaderOption[] {
  return splitOptions(asBytes(input), "IPv4");
}

/** Joins options for a packet's `options`. */
export function encodeIpv4Options(options: readonly HeaderOption[]): Uint8Array<ArrayBuffer> {
  return joinOptions(options);
}
