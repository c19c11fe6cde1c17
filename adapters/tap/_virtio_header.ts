// The header that precedes each frame when offloading (Virtio 1.2 §5.1.6), in little-endian order.

import { asView } from "../../internal/bytes.ts";
import { sumWords } from "../../internal/checksum.ts";
import type { Offload } from "../../stack/mod.ts";

export const VIRTIO_HEADER_LENGTH = 10;

const NEEDS_CHECKSUM = 1;
const GSO_TCPV4 = 1;
const ETHER_TYPE_IPV4 = 0x0800;
const IP_PROTOCOL_OFFSET = 23;
const TCP = 6;
/** The stack's TCP frames carry no VLAN tag and no IP options. */
const TCP_OFFSET = 34;
const TCP_CHECKSUM_OFFSET = 16;

/** What the header says of `frame`. The stack offloads only TCP over IPv4, so the rest is finished here. */
export function readVirtioHeader(header: DataView, frame: Uint8Array): Offload | undefined {
  if (!(header.getUint8(0) & NEEDS_CHECKSUM)) return;
  if ((frame[12] << 8 | frame[13]) === ETHER_TYPE_IPV4 && frame[IP_PROTOCOL_OFFSET] === TCP) {
    return { segmentSize: header.getUint16(4, true) };
  }
  const summed = asView(frame.subarray(header.getUint16(6, true)));
  summed.setUint16(
    header.getUint16(8, true),
    sumWords(summed, summed.byteLength) ^ 0xffff || 0xffff,
  );
}

export function writeVirtioHeader(header: DataView, offload: Offload | undefined): void {
  header.setUint8(0, offload ? NEEDS_CHECKSUM : 0);
  header.setUint8(1, offload?.segmentSize ? GSO_TCPV4 : 0);
  header.setUint16(2, offload ? TCP_OFFSET + 20 : 0, true);
  header.setUint16(4, offload?.segmentSize ?? 0, true);
  header.setUint16(6, offload ? TCP_OFFSET : 0, true);
  header.setUint16(8, offload ? TCP_CHECKSUM_OFFSET : 0, true);
}
