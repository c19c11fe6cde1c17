// What a packet's extension headers demand of the machine that it ends at (RFC 8200 §4).

import { decodeIpv6Options, type Ipv6Packet, NextHeader } from "../../ipv6/mod.ts";
import type { Ipv6ErrorKind } from "./_sender.ts";

/** Why a packet must be dropped. With a `kind`, its sender is owed an error about `pointer`. */
export interface HeaderProblem {
  kind?: Ipv6ErrorKind;
  pointer?: number;
}

const FIRST_NEXT_HEADER = 6;
const FIXED_HEADER_LENGTH = 40;
/** The top two bits of an unknown option's kind: skip it, drop the packet, or drop it and say so. */
const SKIP = 0;
const DROP = 1;
const KNOWN_PROTOCOLS: number[] = [NextHeader.Tcp, NextHeader.Udp, NextHeader.Icmpv6];

/** Finds the first reason, if any, to drop a whole packet. Throws a `DecodeError` on a bad option. */
export function findHeaderProblem(packet: Ipv6Packet): HeaderProblem | undefined {
  /** Where the header in hand starts, and where its type was given. */
  let start = FIXED_HEADER_LENGTH;
  let typeAt = FIRST_NEXT_HEADER;
  for (const { type, data } of packet.extensionHeaders) {
    if (type === NextHeader.Authentication) return { kind: "protocol", pointer: typeAt };
    if (type === NextHeader.Routing) {
      // RFC 8200 §4.4. No type of route is followed, so a packet ends where it says it does.
      const [, segmentsLeft] = data;
      if (segmentsLeft > 0) return { kind: "field", pointer: start + 2 };
    } else {
      const option = decodeIpv6Options(data).find(({ kind }) => kind >> 6 !== SKIP);
      if (option && option.kind >> 6 === DROP) return {};
      // Both the header's data and the option's begin two bytes in.
      if (option) {
        return { kind: "option", pointer: start + option.data.byteOffset - data.byteOffset };
      }
    }
    typeAt = start;
    start += 2 + data.length;
  }
  if (KNOWN_PROTOCOLS.includes(packet.protocol)) return;
  return packet.protocol === NextHeader.None ? {} : { kind: "protocol", pointer: typeAt };
}
