// A network card's work on an offloaded TCP frame, for whoever must hand on ordinary frames.

import { asView, concat } from "./bytes.ts";
import { sumWords } from "./checksum.ts";
import { DecodeError } from "./errors.ts";

const ETHER_TYPE_OFFSET = 12;
const [IPV4, IPV6, VLAN] = [0x0800, 0x86dd, 0x8100];
const IPV6_HEADER_LENGTH = 40;
const TCP = 6;
const TCP_HEADER_LENGTH = 20;
/** FIN and PSH belong to the last segment only. */
const LAST_FLAGS = 0x09;
/** Linux's least segment, with all options. It bounds the frames that a guest can make of one. */
const MIN_SEGMENT_SIZE = 8;

/** Where the parts of a TCP frame start, and where its packet ends. */
export interface TcpLayout {
  isIpv6: boolean;
  ip: number;
  tcp: number;
  payload: number;
  end: number;
}

/** Gives `undefined` unless `frame` holds a whole TCP segment, straight behind its IP header. */
export function findTcp(frame: Uint8Array): TcpLayout | undefined {
  const wordAt = (at: number) => frame[at] << 8 | frame[at + 1];
  const ip = ETHER_TYPE_OFFSET + (wordAt(ETHER_TYPE_OFFSET) === VLAN ? 6 : 2);
  const etherType = wordAt(ip - 2);
  const isIpv6 = etherType === IPV6;
  const tcp = ip + (isIpv6 ? IPV6_HEADER_LENGTH : (frame[ip] & 15) * 4);
  const end = isIpv6 ? tcp + wordAt(ip + 4) : ip + wordAt(ip + 2);
  const payload = tcp + (frame[tcp + 12] >> 4) * 4;
  const isTcp = isIpv6 ? frame[ip + 6] === TCP : etherType === IPV4 && frame[ip + 9] === TCP;
  const isWhole = tcp >= ip + 20 && payload >= tcp + TCP_HEADER_LENGTH && payload <= end &&
    end <= frame.length;
  return isTcp && isWhole ? { isIpv6, ip, tcp, payload, end } : undefined;
}

/** Cuts up a frame and finishes its checksums. Throws a `DecodeError` if it is not TCP. */
export function finishOffload(frame: Uint8Array, offload?: { segmentSize: number }): Uint8Array[] {
  if (!offload) return [frame];
  const layout = findTcp(frame);
  if (!layout) throw new DecodeError("TCP", "offloaded frame", frame.length);
  const { payload, end } = layout;
  const size = Math.max(offload.segmentSize || end, MIN_SEGMENT_SIZE);
  const segments: Uint8Array[] = [];
  let start = payload;
  do {
    const stop = Math.min(start + size, end);
    const segment = concat([frame.subarray(0, payload), frame.subarray(start, stop)]);
    if (stop < end) segment[layout.tcp + 13] &= ~LAST_FLAGS;
    finishHeaders(asView(segment), layout, segments.length, start - payload);
    segments.push(segment);
    start = stop;
  } while (start < end);
  return segments;
}

/** Makes copied headers true of segment number `index`, whose data lay at `offset` in the whole. */
function finishHeaders(view: DataView, layout: TcpLayout, index: number, offset: number): void {
  const { isIpv6, ip, tcp } = layout;
  const length = view.byteLength - tcp;
  if (isIpv6) view.setUint16(ip + 4, length);
  else {
    view.setUint16(ip + 2, view.byteLength - ip);
    view.setUint16(ip + 4, view.getUint16(ip + 4) + index);
    view.setUint16(ip + 10, 0);
    view.setUint16(ip + 10, ~sumWords(view, tcp - ip, 0, ip));
  }
  view.setUint32(tcp + 4, view.getUint32(tcp + 4) + offset);
  // The pseudo-header (RFC 9293 §3.1, RFC 8200 §8.1), whose addresses lie side by side.
  const pseudoHeader = sumWords(view, isIpv6 ? 32 : 8, TCP + length, ip + (isIpv6 ? 8 : 12));
  view.setUint16(tcp + 16, 0);
  view.setUint16(tcp + 16, ~sumWords(view, length, pseudoHeader, tcp));
}
