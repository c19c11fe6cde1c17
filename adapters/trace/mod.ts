/**
 * One readable line for each frame, or each packet of a capture.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { formatFrame } from "@guestwire/guestwire/adapters/trace";
 * import { encodeEthernet } from "@guestwire/guestwire/ethernet";
 *
 * const payload = new Uint8Array(46);
 * const frame = encodeEthernet({ source: 2, destination: 4, etherType: 0x88cc, payload });
 * assert.equal(formatFrame(frame), "Ethernet 00:00:00:00:00:02 > 00:00:00:00:00:04 type 0x88cc, 46 bytes");
 * ```
 *
 * @module
 */
import { decodeEthernet, EtherType, formatMacAddress } from "../../ethernet/mod.ts";
import { checkBytes, checkUint } from "../../internal/checks.ts";
import { DecodeError, messageOf } from "../../internal/errors.ts";
import { printable } from "../../internal/text.ts";
import { type CapturedPacket, decodeLinkLayer, type LinkPayload, LinkType } from "../pcap/mod.ts";
import { describeArp, describeIpv4, describeIpv6 } from "./_network.ts";
import type { Span } from "./_span.ts";

export type { CapturedPacket } from "../pcap/mod.ts";

const MAX_LINE_LENGTH = 300;

const NETWORKS: Record<number, { name: string; describe(packet: Span): string } | undefined> = {
  [EtherType.Arp]: { name: "ARP", describe: describeArp },
  [EtherType.Ipv4]: { name: "IPv4", describe: describeIpv4 },
  [EtherType.Ipv6]: { name: "IPv6", describe: describeIpv6 },
};

/**
 * Describes any Ethernet frame, however damaged, in one line of printable ASCII. It never throws.
 * The wording is for people, and may change.
 */
export function formatFrame(frame: Uint8Array): string {
  return formatPacket({ linkType: LinkType.Ethernet, data: frame, length: frame.length });
}

/** Like `formatFrame`, for a captured packet: of any link type, and perhaps cut by a snap length. */
export function formatPacket(packet: Pick<CapturedPacket, "linkType" | "data" | "length">): string {
  const { linkType, data, length } = packet;
  checkUint(linkType, "linkType", 16);
  const isCut = checkBytes(data, "data").length < checkUint(length, "length", 32);
  let line: string;
  try {
    line = describeLink(linkType, { bytes: data, size: Math.max(length, data.length) });
  } catch (error) {
    line = `${isCut ? "Frame" : "Malformed frame"}, ${length} bytes: ${messageOf(error)}`;
  }
  const note = isCut ? ` (${data.length} of ${length} bytes captured)` : "";
  return shorten(printable(line), MAX_LINE_LENGTH - note.length) + note;
}

function describeLink(linkType: number, { bytes, size }: Span): string {
  let link: LinkPayload;
  try {
    link = decodeLinkLayer({ linkType, data: bytes });
  } catch (error) {
    const isUnknown = error instanceof DecodeError && error.field === "link type";
    if (isUnknown) return `Link type ${linkType}, ${size} bytes`;
    throw error;
  }
  const { etherType, vlanTags = [], payload } = link;
  const tags = vlanTags.map(({ id }) => `VLAN ${id} `).join("");
  const carried = { bytes: payload, size: size - (bytes.length - payload.length) };
  const network = NETWORKS[etherType];
  if (network) {
    try {
      return tags + network.describe(carried);
    } catch (error) {
      // A header that the capture cut is no fault of the packet's.
      if (bytes.length === size) throw error;
      return `${tags}${network.name}, ${carried.size} bytes`;
    }
  }
  return `${tags}${linkName(linkType, bytes)} type 0x${
    etherType.toString(16).padStart(4, "0")
  }, ${carried.size} bytes`;
}

/** Only these links can carry anything but IP. */
function linkName(linkType: number, frame: Uint8Array): string {
  if (linkType === LinkType.LinuxCooked || linkType === LinkType.LinuxCooked2) {
    return "Linux cooked";
  }
  if (linkType !== LinkType.Ethernet) return "PKTAP";
  const { source, destination } = decodeEthernet(frame);
  return `Ethernet ${formatMacAddress(source)} > ${formatMacAddress(destination)}`;
}

function shorten(line: string, maxLength: number): string {
  return line.length > maxLength ? line.slice(0, maxLength - 3) + "..." : line;
}
