import {
  asBytes,
  asView,
  type ByteView,
  EMPTY,
  type EncodeOptions,
  layOut,
  viewHeader,
} from "../internal/bytes.ts";
import {
  checkPseudoHeader,
  type IpAddress,
  type PseudoHeader,
  sumPseudoHeader,
  sumWords,
} from "../internal/checksum.ts";
import { DecodeError } from "../internal/errors.ts";
import { checkSerial, checkUint } from "../internal/checks.ts";
import { headerLengthWith, splitOptions, writeOptions } from "../internal/options.ts";

/** The bits of a segment's `flags`. */
export const TcpFlag = {
  Fin: 1,
  Syn: 2,
  Rst: 4,
  Psh: 8,
  Ack: 16,
  Urg: 32,
  Ece: 64,
  Cwr: 128,
} as const;

/** A TCP segment (RFC 9293 §3.1) as written; what is left out is zero or empty. */
export interface TcpSegmentInit {
  /** The sender's port. */
  sourcePort: number;
  /** The receiver's port. */
  destinationPort: number;
  /** The sequence number of the first byte, or of the SYN. */
  seq: number;
  /** The next sequence number that the sender expects. */
  ack?: number;
  /** {@linkcode TcpFlag} bits, with the four reserved bits above them. */
  flags: number;
  /** The receive window, unscaled. */
  window?: number;
  /** The checksum as on the wire. */
  checksum?: number;
  /** The offset of the end of urgent data. */
  urgentPointer?: number;
  /** The options as on the wire; see {@linkcode decodeTcpOptions}. */
  options?: Uint8Array;
  /** The data. */
  payload?: Uint8Array;
}

/** A TCP segment as read, with every field. */
export type TcpSegment = Required<TcpSegmentInit>;

/** Options of {@linkcode encodeTcp}. */
export interface TcpEncodeOptions<Address extends IpAddress = number> extends EncodeOptions {
  /** The packet's addresses. With them the checksum is computed; without, the record's is kept. */
  addresses?: PseudoHeader<Address>;
}

const MIN_HEADER_LENGTH = 20;
const PROTOCOL = 6;

/** Reads a segment, without checking its checksum. */
export function decodeTcp(input: ByteView): TcpSegment {
  const view = viewHeader(input, "TCP", MIN_HEADER_LENGTH);
  const headerLength = (view.getUint8(12) >> 4) * 4;
  if (headerLength < MIN_HEADER_LENGTH || headerLength > view.byteLength) {
    throw new DecodeError("TCP", "header length", headerLength);
  }
  const bytes = asBytes(input);
  let options: Uint8Array = EMPTY;
  if (headerLength > MIN_HEADER_LENGTH) {
    options = bytes.subarray(MIN_HEADER_LENGTH, headerLength);
    splitOptions(options, "TCP"); // throws here, so that reading them later cannot
  }
  return {
    sourcePort: view.getUint16(0),
    destinationPort: view.getUint16(2),
    seq: view.getUint32(4),
    ack: view.getUint32(8),
    flags: view.getUint16(12) & 0xfff,
    window: view.getUint16(14),
    checksum: view.getUint16(16),
    urgentPointer: view.getUint16(18),
    options,
    payload: bytes.subarray(headerLength),
  };
}

/** Writes a segment. */
export function encodeTcp(
  segment: TcpSegmentInit,
  options?: TcpEncodeOptions<IpAddress>,
): Uint8Array<ArrayBuffer> {
  const addresses = options?.addresses && checkPseudoHeader(options.addresses);
  const headerLength = headerLengthWith(segment.options ?? EMPTY);
  const bytes = layOut(headerLength, segment.payload ?? EMPTY, options?.into);
  const view = asView(bytes);
  view.setUint16(0, checkUint(segment.sourcePort, "sourcePort", 16));
  view.setUint16(2, checkUint(segment.destinationPort, "destinationPort", 16));
  view.setUint32(4, checkSerial(segment.seq, "seq"));
  view.setUint32(8, checkSerial(segment.ack ?? 0, "ack"));
  view.setUint16(12, headerLength << 10 | checkUint(segment.flags, "flags", 12));
  view.setUint16(14, checkUint(segment.window ?? 0, "window", 16));
  view.setUint16(16, addresses ? 0 : checkUint(segment.checksum ?? 0, "checksum", 16));
  view.setUint16(18, checkUint(segment.urgentPointer ?? 0, "urgentPointer", 16));
  writeOptions(bytes, segment.options ?? EMPTY);
  if (addresses) view.setUint16(16, ~sum(view, addresses));
  return bytes;
}

/** Whether an encoded segment's checksum is right. */
export function verifyTcpChecksum(input: ByteView, addresses: PseudoHeader<IpAddress>): boolean {
  return sum(asView(input), addresses) === 0xffff;
}

function sum(view: DataView, addresses: PseudoHeader<IpAddress>): number {
  return sumWords(view, view.byteLength, sumPseudoHeader(addresses, PROTOCOL, view.byteLength));
}
