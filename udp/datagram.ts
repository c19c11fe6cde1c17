import {
  asBytes,
  asView,
  type ByteView,
  type EncodeOptions,
  layOut,
  viewHeader,
} from "../internal/bytes.ts";
import { checkBytes, checkRange, checkUint } from "../internal/checks.ts";
import {
  checkPseudoHeader,
  type IpAddress,
  type PseudoHeader,
  sumPseudoHeader,
  sumWords,
} from "../internal/checksum.ts";
import { DecodeError } from "../internal/errors.ts";

/** A UDP datagram (RFC 768). */
export interface UdpDatagram {
  /** The sender's port. */
  sourcePort: number;
  /** The receiver's port. */
  destinationPort: number;
  /** The checksum as on the wire; 0 means none. */
  checksum?: number;
  /** The data. */
  payload: Uint8Array;
}

/** Options of {@linkcode encodeUdp}. */
export interface UdpEncodeOptions<Address extends IpAddress = number> extends EncodeOptions {
  /** The packet's addresses. With them the checksum is computed; without, the record's is kept. */
  addresses?: PseudoHeader<Address>;
}

const HEADER_LENGTH = 8;
const PROTOCOL = 17;

/** Reads a datagram, without checking its checksum. */
export function decodeUdp(input: ByteView): UdpDatagram {
  const view = viewHeader(input, "UDP", HEADER_LENGTH);
  const length = view.getUint16(4);
  if (length < HEADER_LENGTH || length > view.byteLength) {
    throw new DecodeError("UDP", "length", length);
  }
  return {
    sourcePort: view.getUint16(0),
    destinationPort: view.getUint16(2),
    checksum: view.getUint16(6),
    payload: asBytes(input).subarray(HEADER_LENGTH, length),
  };
}

/** Writes a datagram. */
export function encodeUdp(
  datagram: UdpDatagram,
  options?: UdpEncodeOptions<IpAddress>,
): Uint8Array<ArrayBuffer> {
  const addresses = options?.addresses && checkPseudoHeader(options.addresses);
  const { length: size } = checkBytes(datagram.payload, "payload");
  const length = HEADER_LENGTH + checkRange("payload length", size, 0, 0xffff - HEADER_LENGTH);
  const bytes = layOut(HEADER_LENGTH, datagram.payload, options?.into);
  const view = asView(bytes);
  // RFC 768: the source port is optional, and zero when unused.
  view.setUint16(0, checkUint(datagram.sourcePort ?? 0, "sourcePort", 16));
  view.setUint16(2, checkUint(datagram.destinationPort, "destinationPort", 16));
  view.setUint16(4, length);
  view.setUint16(6, addresses ? 0 : checkUint(datagram.checksum ?? 0, "checksum", 16));
  // RFC 768: a checksum that comes out as zero is sent as all ones, since zero means none.
  if (addresses) view.setUint16(6, sum(view, addresses) ^ 0xffff || 0xffff);
  return bytes;
}

/** Whether an encoded datagram's checksum is right. Over IPv4, it may also be absent. */
export function verifyUdpChecksum(input: ByteView, addresses: PseudoHeader<IpAddress>): boolean {
  const view = viewHeader(input, "UDP", HEADER_LENGTH);
  if (view.getUint16(4) > view.byteLength) return false;
  // RFC 8200 §8.1: IPv6 has no checksum of its own, so UDP's is required.
  if (view.getUint16(6) === 0) return typeof addresses.source !== "bigint";
  return sum(view, addresses) === 0xffff;
}

function sum(view: DataView, addresses: PseudoHeader<IpAddress>): number {
  const length = view.getUint16(4);
  return sumWords(view, length, sumPseudoHeader(addresses, PROTOCOL, length));
}
