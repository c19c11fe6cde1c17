import {
  asBytes,
  asView,
  type ByteView,
  concat,
  type EncodeOptions,
  layOut,
  viewHeader,
} from "../internal/bytes.ts";
import { checkBytes, checkList, checkRange, checkUint } from "../internal/checks.ts";
import { DecodeError } from "../internal/errors.ts";
import type { HeaderOption } from "../internal/options.ts";
import { checkUint128, getUint128, setUint128 } from "../internal/uint128.ts";
import { HEADER_LENGTH, readChain, writeChain } from "./_headers.ts";
import type { Ipv6Packet, Ipv6PacketInit } from "./types.ts";

const PAD_1 = 0;
const PAD_N = 1;

/** Reads a packet and its extension headers. More than eight of those are a `DecodeError`. */
export function decodeIpv6(input: ByteView): Ipv6Packet {
  const view = viewHeader(input, "IPv6", HEADER_LENGTH);
  const first = view.getUint32(0);
  const length = view.getUint16(4);
  if (first >>> 28 !== 6) throw new DecodeError("IPv6", "version", first >>> 28);
  if (HEADER_LENGTH + length > view.byteLength) {
    throw new DecodeError("IPv6", "payload length", length);
  }
  return {
    source: getUint128(view, 8),
    destination: getUint128(view, 24),
    trafficClass: first >>> 20 & 0xff,
    flowLabel: first & 0xf_ffff,
    hopLimit: view.getUint8(7),
    ...readChain(view.getUint8(6), asBytes(input).subarray(HEADER_LENGTH, HEADER_LENGTH + length)),
  };
}

/** Writes a packet. */
export function encodeIpv6(
  packet: Ipv6PacketInit,
  options?: EncodeOptions,
): Uint8Array<ArrayBuffer> {
  const chain = writeChain(packet);
  const { length } = checkBytes(packet.payload, "payload");
  checkRange("payload length", length, 0, 0xffff - chain.bytes.length);
  const trafficClass = checkUint(packet.trafficClass ?? 0, "trafficClass", 8);
  const flowLabel = checkUint(packet.flowLabel ?? 0, "flowLabel", 20);
  const bytes = layOut(HEADER_LENGTH + chain.bytes.length, packet.payload, options?.into);
  const view = asView(bytes);
  view.setUint32(0, 6 << 28 | trafficClass << 20 | flowLabel);
  view.setUint16(4, chain.bytes.length + length);
  view.setUint8(6, chain.type);
  view.setUint8(7, checkUint(packet.hopLimit ?? 64, "hopLimit", 8));
  setUint128(view, 8, checkUint128(packet.source, "source"));
  setUint128(view, 24, checkUint128(packet.destination, "destination"));
  bytes.set(chain.bytes, HEADER_LENGTH);
  return bytes;
}

/** Splits the `data` of a Hop-by-Hop or Destination Options header, leaving out padding. */
export function decodeIpv6Options(input: ByteView): HeaderOption[] {
  const bytes = asBytes(input);
  const options: HeaderOption[] = [];
  for (let at = 0; at < bytes.length;) {
    const kind = bytes[at++];
    if (kind === PAD_1) continue;
    const length = bytes[at++] ?? 0;
    if (at + length > bytes.length) throw new DecodeError("IPv6", "option length", length);
    if (kind !== PAD_N) options.push({ kind, data: bytes.subarray(at, at + length) });
    at += length;
  }
  return options;
}

/** Joins options, and pads them to fill a Hop-by-Hop or Destination Options header's `data`. */
export function encodeIpv6Options(options: readonly HeaderOption[]): Uint8Array<ArrayBuffer> {
  const joined = concat(
    checkList(options, "options").flatMap(({ kind, data }) => {
      checkRange("An option's kind", kind, PAD_N + 1, 0xff);
      checkRange("An option's data length", checkBytes(data, "An option's data").length, 0, 0xff);
      return [Uint8Array.of(kind, data.length), data];
    }),
  );
  const padding = new Uint8Array((6 - joined.length) & 7);
  if (padding.length > 1) padding.set([PAD_N, padding.length - 2]);
  return concat([joined, padding]);
}
