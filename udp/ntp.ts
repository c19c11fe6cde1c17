import { asView, type ByteView, viewHeader } from "../internal/bytes.ts";
import { checkRange, checkType, checkUint } from "../internal/checks.ts";

/** Common values of an NTP packet's `mode`. */
export const NtpMode = { SymmetricActive: 1, SymmetricPassive: 2, Client: 3, Server: 4 } as const;

/** An NTP header (RFC 5905 §7.3). Timestamps are exact; see {@linkcode toNtpTime}. */
export interface NtpPacket {
  /** The leap second warning; 3 means unsynchronised. */
  leap: number;
  /** The protocol version. */
  version: number;
  /** See {@linkcode NtpMode}. */
  mode: number;
  /** The distance from a reference clock. */
  stratum: number;
  /** The polling interval, as a power of two seconds. */
  poll: number;
  /** The clock's precision, as a power of two seconds. */
  precision: number;
  /** The round trip to the reference clock, in 1/65536 s. */
  rootDelay: number;
  /** The error against the reference clock, in 1/65536 s. */
  rootDispersion: number;
  /** Names the reference clock. */
  referenceId: number;
  /** When the clock was last set. */
  referenceTime: bigint;
  /** The request's `transmitTime`, echoed in a reply. */
  originTime: bigint;
  /** When the request arrived. */
  receiveTime: bigint;
  /** When this packet left. */
  transmitTime: bigint;
}

const LENGTH = 48;
/** From 1900 to 1970. */
const UNIX_EPOCH_MS = 2_208_988_800_000;

/** Reads an NTP header. Extension fields and signatures after it are left out. */
export function decodeNtp(input: ByteView): NtpPacket {
  const view = viewHeader(input, "NTP", LENGTH);
  const first = view.getUint8(0);
  return {
    leap: first >> 6,
    version: first >> 3 & 7,
    mode: first & 7,
    stratum: view.getUint8(1),
    poll: view.getInt8(2),
    precision: view.getInt8(3),
    rootDelay: view.getUint32(4),
    rootDispersion: view.getUint32(8),
    referenceId: view.getUint32(12),
    referenceTime: view.getBigUint64(16),
    originTime: view.getBigUint64(24),
    receiveTime: view.getBigUint64(32),
    transmitTime: view.getBigUint64(40),
  };
}

/** Writes an NTP header. */
export function encodeNtp(packet: NtpPacket): Uint8Array<ArrayBuffer> {
  const bytes = new Uint8Array(LENGTH);
  const view = asView(bytes);
  const first = checkUint(packet.leap, "leap", 2) << 6 |
    checkUint(packet.version, "version", 3) << 3 | checkUint(packet.mode, "mode", 3);
  view.setUint8(0, first);
  view.setUint8(1, checkUint(packet.stratum, "stratum", 8));
  view.setInt8(2, checkRange("poll", packet.poll, -128, 127));
  view.setInt8(3, checkRange("precision", packet.precision, -128, 127));
  view.setUint32(4, checkUint(packet.rootDelay, "rootDelay", 32));
  view.setUint32(8, checkUint(packet.rootDispersion, "rootDispersion", 32));
  view.setUint32(12, checkUint(packet.referenceId, "referenceId", 32));
  view.setBigUint64(16, checkTime(packet.referenceTime, "referenceTime"));
  view.setBigUint64(24, checkTime(packet.originTime, "originTime"));
  view.setBigUint64(32, checkTime(packet.receiveTime, "receiveTime"));
  view.setBigUint64(40, checkTime(packet.transmitTime, "transmitTime"));
  return bytes;
}

function checkTime(time: bigint, name: string): bigint {
  if (BigInt.asUintN(64, checkType(time, name, "bigint")) === time) return time;
  throw new RangeError(`${name} must fit in 64 bits: got ${time}`);
}

/** Turns a time such as `Date.now()` into a timestamp: seconds since 1900, in 32.32 fixed point. */
export function toNtpTime(unixMs: number): bigint {
  return BigInt.asUintN(64, (BigInt(Math.round(unixMs) + UNIX_EPOCH_MS) << 32n) / 1000n);
}

/** Turns a timestamp into milliseconds since 1970, for the years 1968 to 2104 (RFC 4330 §3). */
export function fromNtpTime(time: bigint): number {
  const unwrapped = time < 1n << 63n ? time + (1n << 64n) : time;
  return Math.round(Number(unwrapped) / 2 ** 32 * 1000) - UNIX_EPOCH_MS;
}
