import { asView, type ByteView, viewHeader } from "../internal/bytes.ts";
import { DecodeError } from "../internal/errors.ts";
import { checkUint } from "../internal/checks.ts";
import { getUint48, setUint48 } from "../internal/uint48.ts";
import { EtherType } from "./frame.ts";
import type { MacAddress } from "./mac.ts";

/** Values of an ARP packet's `operation`. */
export const ArpOperation = { Request: 1, Reply: 2 } as const;

/** An ARP packet for IPv4 over Ethernet (RFC 826). IPv4 addresses are 32-bit numbers. */
export interface ArpPacket {
  /** One of {@linkcode ArpOperation}, or another number. */
  operation: number;
  /** The sender's hardware address. */
  senderMac: MacAddress;
  /** The sender's IPv4 address; 0 in a probe (RFC 5227). */
  senderAddress: number;
  /** The target's hardware address; meaningless in a request. */
  targetMac: MacAddress;
  /** The IPv4 address asked about, or answered to. */
  targetAddress: number;
}

const LENGTH = 28;
const HARDWARE_ETHERNET = 1;
/** Some old drivers give this for the same 6-byte addresses. */
const HARDWARE_IEEE_802 = 6;
const ADDRESS_LENGTHS = 0x0604;

/** Reads an ARP packet. */
export function decodeArp(input: ByteView): ArpPacket {
  const view = viewHeader(input, "ARP", LENGTH);
  const hardware = view.getUint16(0);
  if (hardware !== HARDWARE_ETHERNET && hardware !== HARDWARE_IEEE_802) {
    throw new DecodeError("ARP", "hardware type", hardware);
  }
  if (view.getUint16(2) !== EtherType.Ipv4) {
    throw new DecodeError("ARP", "protocol type", view.getUint16(2));
  }
  if (view.getUint16(4) !== ADDRESS_LENGTHS) {
    throw new DecodeError("ARP", "address lengths", `${view.getUint8(4)}, ${view.getUint8(5)}`);
  }
  return {
    operation: view.getUint16(6),
    senderMac: getUint48(view, 8),
    senderAddress: view.getUint32(14),
    targetMac: getUint48(view, 18),
    targetAddress: view.getUint32(24),
  };
}

/** Writes an ARP packet. */
export function encodeArp(packet: ArpPacket): Uint8Array<ArrayBuffer> {
  const bytes = new Uint8Array(LENGTH);
  const view = asView(bytes);
  view.setUint16(0, HARDWARE_ETHERNET);
  view.setUint16(2, EtherType.Ipv4);
  view.setUint16(4, ADDRESS_LENGTHS);
  view.setUint16(6, checkUint(packet.operation, "operation", 16));
  setUint48(view, 8, checkUint(packet.senderMac, "senderMac", 48));
  view.setUint32(14, checkUint(packet.senderAddress, "senderAddress", 32));
  setUint48(view, 18, checkUint(packet.targetMac, "targetMac", 48));
  view.setUint32(24, checkUint(packet.targetAddress, "targetAddress", 32));
  return bytes;
}
