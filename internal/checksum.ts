import { checkUint } from "./checks.ts";

/** The two addresses that TCP and UDP checksums cover, as 32-bit numbers. */
export interface PseudoHeader {
  /** The sender's IPv4 address. */
  source: number;
  /** The receiver's IPv4 address. */
  destination: number;
}

/** The 16-bit one's complement sum of `initial` and `length` bytes, up to 128 KiB, from `start`. */
export function sumWords(view: DataView, length: number, initial = 0, start = 0): number {
  const end = (start + length) | 0;
  // RFC 1071 §2: wider words, in either byte order, give the same sum once folded. The total of
  // whole words wraps, but with that of their high halves it tells the total of the low halves.
  let whole = 0;
  let high = 0;
  let at = start | 0;
  for (const last = end - 16; at <= last; at += 16) {
    const a = view.getInt32(at, true), b = view.getInt32(at + 4, true);
    const c = view.getInt32(at + 8, true), d = view.getInt32(at + 12, true);
    whole = (whole + a + b + c + d) | 0;
    high = (high + (a >>> 16) + (b >>> 16) + (c >>> 16) + (d >>> 16)) | 0;
  }
  const swapped = fold(high + ((whole - (high << 16)) >>> 0));
  let sum = initial + ((swapped & 0xff) << 8 | swapped >> 8);
  for (; at + 2 <= end; at += 2) sum += view.getUint16(at);
  if (at < end) sum += view.getUint8(at) << 8;
  return fold(sum);
}

/** The sum of the pseudo-header of RFC 9293 §3.1 and RFC 768. */
export function sumPseudoHeader(header: PseudoHeader, protocol: number, length: number): number {
  return fold(header.source + header.destination + protocol + length);
}

/** Throws unless a caller's `addresses` option holds two addresses. */
export function checkPseudoHeader(addresses: PseudoHeader): PseudoHeader {
  checkUint(addresses.source, "addresses.source", 32);
  checkUint(addresses.destination, "addresses.destination", 32);
  return addresses;
}

function fold(sum: number): number {
  while (sum > 0xffff) sum = Math.floor(sum / 0x10000) + (sum & 0xffff);
  return sum;
}
