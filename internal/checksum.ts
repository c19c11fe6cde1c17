import { checkUint } from "./checks.ts";
import { checkUint128 } from "./uint128.ts";

/** An IPv4 address as a `number`, or an IPv6 address as a `bigint`. */
export type IpAddress = number | bigint;

/** The two addresses that a TCP, UDP or ICMPv6 checksum covers. Both are of one family. */
export interface PseudoHeader<Address extends IpAddress = number> {
  /** The sender's address. */
  source: Address;
  /** The receiver's address. */
  destination: Address;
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

/** The sum of the pseudo-header of RFC 9293 §3.1, RFC 768 and RFC 8200 §8.1. */
export function sumPseudoHeader(
  header: PseudoHeader<IpAddress>,
  protocol: number,
  length: number,
): number {
  return fold(sumAddress(header.source) + sumAddress(header.destination) + protocol + length);
}

/** A one's complement sum is a remainder modulo 0xffff. */
function sumAddress(address: IpAddress): number {
  return typeof address === "bigint" ? Number(address % 0xffffn) : address;
}

/** Throws unless a caller's `addresses` option holds two addresses of one family. */
export function checkPseudoHeader(addresses: PseudoHeader<IpAddress>): PseudoHeader<IpAddress> {
  const { source, destination } = addresses;
  if (typeof source === "bigint" && typeof destination === "bigint") {
    checkUint128(source, "addresses.source");
    checkUint128(destination, "addresses.destination");
  } else {
    checkUint(source as number, "addresses.source", 32);
    checkUint(destination as number, "addresses.destination", 32);
  }
  return addresses;
}

function fold(sum: number): number {
  while (sum > 0xffff) sum = Math.floor(sum / 0x10000) + (sum & 0xffff);
  return sum;
}
