import { EMPTY } from "../internal/bytes.ts";
import { checkBytes, checkRange, checkType } from "../internal/checks.ts";
import { headerLengthWith } from "../internal/options.ts";
import { decodeIpv4Options, encodeIpv4Options, type Ipv4PacketInit } from "./packet.ts";

/** Marks an option that every fragment repeats (RFC 791 §3.1). */
const COPIED = 0x80;

/** Cuts a packet into fragments of at most `mtu` bytes. One that fits is returned as it is. */
export function fragmentIpv4(packet: Ipv4PacketInit, mtu: number): Ipv4PacketInit[] {
  const { payload, options = EMPTY, fragmentOffset = 0, moreFragments = false } = packet;
  checkType(mtu, "mtu", "number");
  if (headerLengthWith(options) + checkBytes(payload, "payload").length <= mtu) return [packet];
  checkRange("MTU", mtu, 68, 0xffff);
  if (packet.dontFragment) {
    throw new RangeError(`Cannot fit a packet marked "don't fragment" in ${mtu} bytes`);
  }
  const repeated = encodeIpv4Options(
    decodeIpv4Options(options).filter(({ kind }) => kind & COPIED),
  );
  const fragments: Ipv4PacketInit[] = [];
  for (let start = 0, end; start < payload.length; start = end) {
    const carried = start === 0 ? options : repeated;
    end = start + ((mtu - headerLengthWith(carried)) & ~7);
    fragments.push({
      ...packet,
      options: carried,
      fragmentOffset: fragmentOffset + start,
      moreFragments: moreFragments || end < payload.length,
      payload: payload.subarray(start, end),
    });
  }
  return fragments;
}
