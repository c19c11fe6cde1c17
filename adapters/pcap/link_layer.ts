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
  /** What `tcpdump -i any` wrote before libpcap 1.10. */
  LinuxCooked: 113,
  Ipv4: 228,
  Ipv6: 229,
  LinuxCooked2: 276,
} as const;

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
  switch (checkUint(packet.linkType, "linkType", 16)) {
    case LinkType.Ethernet:
      return decodeEthernet(data);
    case LinkType.LinuxCooked:
      return decodeCooked(data, { headerSize: 16, typeAt: 14 });
    case LinkType.LinuxCooked2:
      return decodeCooked(data, { headerSize: 20, typeAt: 0 });
    case LinkType.Null:
      // The header is an address family, whose numbers differ from system to system.
      return decodeRawIp(data.subarray(4));
    case LinkType.RawIp:
    case LinkType.Ipv4:
    case LinkType.Ipv6:
      return decodeRawIp(data);
    default:
      throw new DecodeError("pcap", "link type", packet.linkType);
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

function decodeRawIp(payload: Uint8Array): LinkPayload {
  const version = viewHeader(payload, "IP", 1).getUint8(0) >> 4;
  if (version !== 4 && version !== 6) throw new DecodeError("IP", "version", version);
  return { etherType: version === 4 ? EtherType.Ipv4 : EtherType.Ipv6, payload };
}
