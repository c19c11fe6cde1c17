import { decodeEthernet, EtherType, type VlanTag } from "../../ethernet/mod.ts";
import { concat, viewHeader } from "../../internal/bytes.ts";
import { checkBytes, checkUint } from "../../internal/checks.ts";
import { DecodeError } from "../../internal/errors.ts";
import type { CapturedPacket } from "./packet.ts";

/** The LINKTYPE numbers that `decodeLinkLayer` knows. */
export const LinkType = {
  /** The loopback interface of BSD and macOS. */
  Null: 0,
  Ethernet: 1,
  /** IPv4 or IPv6 with no header before it, as from a TUN device. */
  RawIp: 101,
  /** The loopback interface of OpenBSD. */
  Loop: 108,
  /** What `tcpdump -i any` wrote before libpcap 1.10. */
  LinuxCooked: 113,
  Ipv4: 228,
  Ipv6: 229,
  /** What `tcpdump -i any` writes on macOS. */
  Pktap: 258,
  LinuxCooked2: 276,
} as const;

/** Some systems write their own number for a link, in place of the LINKTYPE. */
const ALIASES: Record<number, number | undefined> = {
  12: LinkType.RawIp,
  14: LinkType.RawIp,
  149: LinkType.Pktap,
};

/** What a captured packet carries, whatever kind of link it was on. */
export interface LinkPayload {
  /** The payload's protocol. */
  etherType: number;
  /** Its VLAN tags, outermost first, if it has any. */
  vlanTags?: VlanTag[];
  /** A view of what follows the link's header. */
  payload: Uint8Array;
}

/** Takes off a packet's link header. Throws a `DecodeError` if it is short or of an unknown type. */
export function decodeLinkLayer(packet: Pick<CapturedPacket, "linkType" | "data">): LinkPayload {
  const data = checkBytes(packet.data, "data");
  const linkType = checkUint(packet.linkType, "linkType", 16);
  // On OpenBSD, 12 is the loopback, whose header starts with a zero as no IP packet does.
  switch (linkType === 12 && data[0] === 0 ? LinkType.Loop : ALIASES[linkType] ?? linkType) {
    case LinkType.Ethernet:
      return decodeEthernet(data);
    case LinkType.LinuxCooked:
      return decodeCooked(data, { headerSize: 16, typeAt: 14 });
    case LinkType.LinuxCooked2:
      return decodeCooked(data, { headerSize: 20, typeAt: 0 });
    case LinkType.Pktap:
      return decodePktap(data);
    case LinkType.Null:
    case LinkType.Loop:
      // The header is an address family, whose numbers differ from system to system.
      return decodeRawIp(data.subarray(4));
    case LinkType.RawIp:
    case LinkType.Ipv4:
    case LinkType.Ipv6:
      return decodeRawIp(data);
    default:
      throw new DecodeError("pcap", "link type", linkType);
  }
}

function decodeCooked(
  data: Uint8Array,
  { headerSize, typeAt }: { headerSize: number; typeAt: number },
): LinkPayload {
  const etherType = viewHeader(data, "Linux cooked", headerSize).getUint16(typeAt);
  const rest = data.subarray(headerSize);
  if (etherType !== EtherType.Vlan) return { etherType, payload: rest };
  // Tags follow as in Ethernet, so they are read as part of a frame with no addresses.
  const frame = decodeEthernet(
    concat([new Uint8Array(12), data.subarray(typeAt, typeAt + 2), rest]),
  );
  const payload = rest.subarray(rest.length - frame.payload.length);
  return { etherType: frame.etherType, vlanTags: frame.vlanTags, payload };
}

/** Its header gives its own size, and the link type of the packet that follows. */
function decodePktap(data: Uint8Array): LinkPayload {
  const header = viewHeader(data, "PKTAP", 12);
  const [size, linkType] = [header.getUint32(0, true), header.getUint32(8, true)];
  if (size < 12 || size > data.length) throw new DecodeError("PKTAP", "header length", size);
  if (linkType > 0xffff || (ALIASES[linkType] ?? linkType) === LinkType.Pktap) {
    throw new DecodeError("PKTAP", "link type", linkType);
  }
  return decodeLinkLayer({ linkType, data: data.subarray(size) });
}

function decodeRawIp(payload: Uint8Array): LinkPayload {
  const version = viewHeader(payload, "IP", 1).getUint8(0) >> 4;
  if (version !== 4 && version !== 6) throw new DecodeError("IP", "version", version);
  return { etherType: version === 4 ? EtherType.Ipv4 : EtherType.Ipv6, payload };
}
