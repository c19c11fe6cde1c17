// Neighbour and router discovery (RFC 4861 §4): five ICMPv6 messages, each followed by options.

import { asView, type ByteView, concat, viewHeader } from "../internal/bytes.ts";
import { checkFlag, checkRange, checkUint } from "../internal/checks.ts";
import type { PseudoHeader } from "../internal/checksum.ts";
import { DecodeError } from "../internal/errors.ts";
import { checkUint128, getUint128, setUint128 } from "../internal/uint128.ts";
import {
  readOptions,
  readPreference,
  writeOptions,
  writePreference,
} from "./_discovery_options.ts";
import type { Ipv6Address } from "./address.ts";
import type { DiscoveryMessage } from "./discovery_types.ts";
import { decodeIcmpv6, encodeIcmpv6, Icmpv6Type } from "./icmp.ts";

/** The hop limit of a discovery packet. Any other shows that it came from beyond the link. */
export const DISCOVERY_HOP_LIMIT = 255;

const MANAGED = 0x80_0000;
const OTHER_CONFIGURATION = 0x40_0000;
const ROUTER = 1 << 31;
const SOLICITED = 1 << 30;
const OVERRIDE = 1 << 29;

/** Reads a whole ICMPv6 message of type 133 to 137, without checking its checksum. */
export function decodeDiscovery(input: ByteView): DiscoveryMessage {
  const { type, code, parameter, payload } = decodeIcmpv6(input);
  if (code !== 0) throw new DecodeError("neighbour discovery", "code", code);
  const view = asView(payload);
  /** Checks that the message's fixed part is there, so it comes first in each record. */
  const optionsAfter = (length: number) => {
    viewHeader(input, "neighbour discovery", 8 + length);
    return readOptions(payload.subarray(length));
  };
  switch (type) {
    case Icmpv6Type.RouterSolicitation:
      return { type, options: optionsAfter(0) };
    case Icmpv6Type.RouterAdvertisement:
      return {
        type,
        options: optionsAfter(8),
        hopLimit: parameter >>> 24,
        managed: (parameter & MANAGED) !== 0,
        otherConfiguration: (parameter & OTHER_CONFIGURATION) !== 0,
        preference: readPreference(parameter >>> 16),
        lifetime: parameter & 0xffff,
        reachableMs: view.getUint32(0),
        retransmitMs: view.getUint32(4),
      };
    case Icmpv6Type.NeighborSolicitation:
      return { type, options: optionsAfter(16), target: getUint128(view, 0) };
    case Icmpv6Type.NeighborAdvertisement:
      return {
        type,
        options: optionsAfter(16),
        router: (parameter & ROUTER) !== 0,
        solicited: (parameter & SOLICITED) !== 0,
        override: (parameter & OVERRIDE) !== 0,
        target: getUint128(view, 0),
      };
    case Icmpv6Type.Redirect:
      return {
        type,
        options: optionsAfter(32),
        target: getUint128(view, 0),
        destination: getUint128(view, 16),
      };
    default:
      throw new DecodeError("neighbour discovery", "type", type);
  }
}

/** Writes a whole ICMPv6 message with its checksum, which also covers the packet's `addresses`. */
export function encodeDiscovery(
  message: DiscoveryMessage,
  addresses: PseudoHeader<Ipv6Address>,
): Uint8Array<ArrayBuffer> {
  const type = checkRange("type", message.type, Icmpv6Type.RouterSolicitation, Icmpv6Type.Redirect);
  const payload = concat([...writeFixedPart(message), writeOptions(message.options ?? {})]);
  return encodeIcmpv6({ type, code: 0, parameter: parameterOf(message) >>> 0, payload }, addresses);
}

function parameterOf(message: DiscoveryMessage): number {
  switch (message.type) {
    case Icmpv6Type.RouterAdvertisement:
      return checkUint(message.hopLimit ?? 0, "hopLimit", 8) << 24 |
        (checkFlag(message.managed, "managed") ? MANAGED : 0) |
        (checkFlag(message.otherConfiguration, "otherConfiguration") ? OTHER_CONFIGURATION : 0) |
        writePreference(message.preference) << 16 |
        checkUint(message.lifetime, "lifetime", 16);
    case Icmpv6Type.NeighborAdvertisement:
      return (checkFlag(message.router, "router") ? ROUTER : 0) |
        (checkFlag(message.solicited, "solicited") ? SOLICITED : 0) |
        (checkFlag(message.override, "override") ? OVERRIDE : 0);
    default:
      return 0;
  }
}

function writeFixedPart(message: DiscoveryMessage): Uint8Array[] {
  switch (message.type) {
    case Icmpv6Type.RouterSolicitation:
      return [];
    case Icmpv6Type.RouterAdvertisement: {
      const timers = new Uint8Array(8);
      asView(timers).setUint32(0, checkUint(message.reachableMs ?? 0, "reachableMs", 32));
      asView(timers).setUint32(4, checkUint(message.retransmitMs ?? 0, "retransmitMs", 32));
      return [timers];
    }
    case Icmpv6Type.Redirect:
      return [
        writeAddress(message.target, "target"),
        writeAddress(message.destination, "destination"),
      ];
    default:
      return [writeAddress(message.target, "target")];
  }
}

function writeAddress(address: Ipv6Address, name: string): Uint8Array {
  const bytes = new Uint8Array(16);
  setUint128(asView(bytes), 0, checkUint128(address, name));
  return bytes;
}
