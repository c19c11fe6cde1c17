// The header that precedes each frame when offloading (Virtio 1.2 §5.1.6), in little-endian order.

import { asView } from "../../internal/bytes.ts";
import { sumWords } from "../../internal/checksum.ts";
import type { Offload } from "../../stack/mod.ts";

export const VIRTIO_HEADER_LENGTH = 10;

const Field = {
  Flags: 0,
  Segmentation: 1,
  HeadersLength: 2,
  SegmentSize: 4,
  ChecksumStart: 6,
  ChecksumOffset: 8,
};
const NEEDS_CHECKSUM = 1;
const GSO_TCPV4 = 1;
const ETHER_TYPE_OFFSET = 12;
const ETHER_TYPE_IPV4 = 0x0800;
const IP_PROTOCOL_OFFSET = 23;
const TCP = 6;
/** The stack's TCP frames carry no VLAN tag and no IP options. */
const TCP_OFFSET = 34;
const TCP_HEADER_LENGTH = 20;
const TCP_CHECKSUM_OFFSET = 16;

/** What the header says of `frame`. The stack offloads only TCP over IPv4, so the rest is finished here. */
export function readVirtioHeader(header: DataView, frame: Uint8Array): Offload | undefined {
  if (!(header.getUint8(Field.Flags) & NEEDS_CHECKSUM)) return;
  const etherType = frame[ETHER_TYPE_OFFSET] << 8 | frame[ETHER_TYPE_OFFSET + 1];
  const isTcp = etherType === ETHER_TYPE_IPV4 && frame[IP_PROTOCOL_OFFSET] === TCP;
  if (isTcp) return { segmentSize: header.getUint16(Field.SegmentSize, true) };

  const summed = asView(frame.subarray(header.getUint16(Field.ChecksumStart, true)));
  const checksum = sumWords(summed, summed.byteLength) ^ 0xffff;
  // In UDP, zero means that there is no checksum (RFC 768).
  summed.setUint16(header.getUint16(Field.ChecksumOffset, true), checksum || 0xffff);
}

export function writeVirtioHeader(header: DataView, offload: Offload | undefined): void {
  header.setUint8(Field.Flags, offload ? NEEDS_CHECKSUM : 0);
  header.setUint8(Field.Segmentation, offload?.segmentSize ? GSO_TCPV4 : 0);
  header.setUint16(Field.HeadersLength, offload ? TCP_OFFSET + TCP_HEADER_LENGTH : 0, true);
  header.setUint16(Field.SegmentSize, offload?.segmentSize ?? 0, true);
  header.setUint16(Field.ChecksumStart, offload ? TCP_OFFSET : 0, true);
  header.setUint16(Field.ChecksumOffset, offload ? TCP_CHECKSUM_OFFSET : 0, true);
}
