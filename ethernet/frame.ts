import {
  asBytes,
  asView,
  type ByteView,
  type EncodeOptions,
  layOut,
  viewHeader,
} from "../internal/bytes.ts";
import { DecodeError } from "../internal/errors.ts";
import { checkFlag, checkList, checkUint } from "../internal/checks.ts";
import { getUint48, setUint48 } from "../internal/uint48.ts";
import type { MacAddress } from "./mac.ts";

/** Common values of a frame's `etherType`. */
export const EtherType = { Ipv4: 0x0800, Arp: 0x0806, Vlan: 0x8100, Ipv6: 0x86dd } as const;

/** An IEEE 802.1Q tag. */
export interface VlanTag {
  /** The tag's own EtherType: 0x8100, or 0x88a8 or 0x9100 for an outer tag. */
  type: number;
  /** The priority, 0 to 7. */
  priority: number;
  /** Whether the frame may be dropped first under congestion. */
  dropEligible: boolean;
  /** The VLAN, 0 to 4095. */
  id: number;
}

/** An Ethernet II frame, without its check sequence. */
export interface EthernetFrame {
  /** The receiver. */
  destination: MacAddress;
  /** The sender. */
  source: MacAddress;
  /** VLAN tags, outermost first. Absent from an untagged frame. */
  vlanTags?: VlanTag[];
  /** The payload's protocol, past any tags. */
  etherType: number;
  /** What follows the header, with any padding. */
  payload: Uint8Array;
}

const HEADER_LENGTH = 14;
const TAG_LENGTH = 4;

function isTag(type: number): boolean {
  return type === EtherType.Vlan || type === 0x88a8 || type === 0x9100;
}

/** Reads a frame. */
export function decodeEthernet(input: ByteView): EthernetFrame {
  const view = viewHeader(input, "Ethernet", HEADER_LENGTH);
  let vlanTags: VlanTag[] | undefined;
  let at = 12;
  for (; isTag(view.getUint16(at)); at += TAG_LENGTH) {
    if (at + TAG_LENGTH + 2 > view.byteLength) {
      throw new DecodeError("Ethernet", "VLAN tag length", view.byteLength - at);
    }
    const control = view.getUint16(at + 2);
    (vlanTags ??= []).push({
      type: view.getUint16(at),
      priority: control >> 13,
      dropEligible: (control & 0x1000) !== 0,
      id: control & 0xfff,
    });
  }
  const frame = {
    destination: getUint48(view, 0),
    source: getUint48(view, 6),
    etherType: view.getUint16(at),
    payload: asBytes(input).subarray(at + 2),
  };
  return vlanTags ? { ...frame, vlanTags } : frame;
}

/** Writes a frame. It adds no padding. */
export function encodeEthernet(
  frame: EthernetFrame,
  options?: EncodeOptions,
): Uint8Array<ArrayBuffer> {
  const tags = checkList(frame.vlanTags ?? [], "vlanTags");
  const bytes = layOut(HEADER_LENGTH + tags.length * TAG_LENGTH, frame.payload, options?.into);
  const view = asView(bytes);
  setUint48(view, 0, checkUint(frame.destination, "destination", 48));
  setUint48(view, 6, checkUint(frame.source, "source", 48));
  let at = 12;
  for (const { type, priority, dropEligible, id } of tags) {
    const control = checkUint(priority, "priority", 3) << 13 |
      (checkFlag(dropEligible, "dropEligible") ? 0x1000 : 0) | checkUint(id, "id", 12);
    view.setUint16(at, checkUint(type, "type", 16));
    view.setUint16(at + 2, control);
    at += TAG_LENGTH;
  }
  view.setUint16(at, checkUint(frame.etherType, "etherType", 16));
  return bytes;
}
