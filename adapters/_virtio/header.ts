// The header that precedes each frame when offloading (Virtio 1.2 §5.1.6), in little-endian order.

import { asView } from "../../internal/bytes.ts";
import { sumWords } from "../../internal/checksum.ts";
import { DecodeError } from "../../internal/errors.ts";
import { findTcp } from "../../internal/offload.ts";
import type { Offload } from "../../stack/mod.ts";

/** Without the count of buffers, which a card has and a TAP device has not. */
export const VIRTIO_HEADER_LENGTH = 10;

const FLAGS = 0;
const SEGMENTATION = 1;
const HEADERS_LENGTH = 2;
const SEGMENT_SIZE = 4;
const CHECKSUM_START = 6;
const CHECKSUM_OFFSET = 8;

const NEEDS_CHECKSUM = 1;
const [GSO_NONE, GSO_TCPV4, GSO_TCPV6] = [0, 1, 4];
const TCP_CHECKSUM_OFFSET = 16;

/**
 * What the header says of `frame`. The stack offloads only TCP, so any other checksum is finished
 * here. Throws, and changes nothing, if the header does not fit the frame.
 */
export function readVirtioHeader(header: DataView, frame: Uint8Array): Offload | undefined {
  if (!(header.getUint8(FLAGS) & NEEDS_CHECKSUM)) return;
  const start = header.getUint16(CHECKSUM_START, true);
  const offset = header.getUint16(CHECKSUM_OFFSET, true);
  const isLarge = header.getUint8(SEGMENTATION) !== GSO_NONE;
  if (findTcp(frame)?.tcp === start) {
    return { segmentSize: isLarge ? header.getUint16(SEGMENT_SIZE, true) : 0 };
  }
  if (start + offset + 2 > frame.length) throw new DecodeError("virtio", "checksum start", start);

  const summed = asView(frame.subarray(start));
  // In UDP, zero means that there is no checksum (RFC 768).
  summed.setUint16(offset, sumWords(summed, summed.byteLength) ^ 0xffff || 0xffff);
}

/** Describes `frame`, which holds TCP if there is an `offload`. */
export function writeVirtioHeader(header: DataView, frame: Uint8Array, offload?: Offload): void {
  const layout = offload && findTcp(frame);
  const segmentSize = layout ? offload.segmentSize : 0;
  header.setUint8(FLAGS, layout ? NEEDS_CHECKSUM : 0);
  header.setUint8(SEGMENTATION, segmentSize ? layout?.isIpv6 ? GSO_TCPV6 : GSO_TCPV4 : GSO_NONE);
  header.setUint16(HEADERS_LENGTH, layout?.payload ?? 0, true);
  header.setUint16(SEGMENT_SIZE, segmentSize, true);
  header.setUint16(CHECKSUM_START, layout?.tcp ?? 0, true);
  header.setUint16(CHECKSUM_OFFSET, layout ? TCP_CHECKSUM_OFFSET : 0, true);
}
