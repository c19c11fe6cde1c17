// Checksum and segmentation offload on v86's virtio card (Virtio 1.2 §5.1), which offers none by
// itself. All state is the card's, so whatever a reset or a restored snapshot does is followed.

import { asView } from "../../internal/bytes.ts";
import { findTcp } from "../../internal/offload.ts";
import type { Offload } from "../../stack/mod.ts";
import { readVirtioHeader, VIRTIO_HEADER_LENGTH, writeVirtioHeader } from "../_virtio/header.ts";
import type { Internals } from "./_internals.ts";

/** The private fields that offload needs. */
export interface VirtioCard {
  bus?: { send(event: string, data: unknown): void };
  virtio: {
    cpu: { memory_size: Uint32Array };
    device_status: number;
    device_feature: Uint32Array;
    driver_feature: Uint32Array;
    queues: ReceiveQueue[];
  };
}

interface ReceiveQueue {
  size: number;
  /** Counts the buffers that the card has taken. */
  avail_last_idx: number;
  is_configured?(): unknown;
  has_request(): boolean;
  pop_request(): GuestBuffer;
  push_reply(buffer: GuestBuffer): void;
  flush_replies(): void;
}

/** A chain of descriptors. Every number in it is the guest's word. */
interface GuestBuffer {
  read_buffers: unknown[];
  write_buffers: { addr_low: number; addr_high: number; len: number }[];
  length_writable: number;
  /** Writes what fits, and gives its length. */
  set_next_blob(bytes: Uint8Array): number;
}

/** Feature bits (§5.1.3). The host receives what the guest sends, and the other way round. */
const HOST_CHECKSUM = 1 << 0;
const GUEST_CHECKSUM = 1 << 1;
const GUEST_TSO4 = 1 << 7;
const GUEST_TSO6 = 1 << 8;
const HOST_TSO4 = 1 << 11;
const HOST_TSO6 = 1 << 12;
const MERGED_BUFFERS = 1 << 15;
const FEATURES = HOST_CHECKSUM | GUEST_CHECKSUM | GUEST_TSO4 | GUEST_TSO6 | HOST_TSO4 | HOST_TSO6 |
  MERGED_BUFFERS;
/** DRIVER_OK and FEATURES_OK (§2.1). Until one is set, v86 shows every offer as accepted. */
const FEATURES_CHOSEN = 4 | 8;
/** The header ends with the number of buffers that the frame takes. */
const HEADER_LENGTH = VIRTIO_HEADER_LENGTH + 2;

const header = new Uint8Array(HEADER_LENGTH);
const headerView = asView(header);

/** The card, unless there is none or v86 has moved one of its fields. */
function cardOf(emulator: Internals): VirtioCard | undefined {
  const card = emulator.v86?.cpu?.devices?.virtio_net as VirtioCard | undefined;
  const virtio: Partial<VirtioCard["virtio"]> = card?.virtio ?? {};
  const queue: Partial<ReceiveQueue> = virtio.queues?.[0] ?? {};
  const isKnown = virtio.device_feature && virtio.driver_feature && virtio.cpu?.memory_size &&
    virtio.device_status !== undefined && queue.size !== undefined &&
    queue.avail_last_idx !== undefined && queue.has_request && queue.pop_request &&
    queue.push_reply && queue.flush_replies;
  return isKnown ? card : undefined;
}

/** Offers offload to the next driver that starts. One that is running keeps what it chose. */
export function offerOffload(emulator: Internals): void {
  const card = cardOf(emulator);
  if (card) card.virtio.device_feature[0] |= FEATURES;
}

/** The card, if its driver has accepted any part of the offer. */
export function offloadingCard(emulator: Internals): VirtioCard | undefined {
  const card = cardOf(emulator);
  return card && card.virtio.device_status & FEATURES_CHOSEN && hasAny(card, FEATURES)
    ? card
    : undefined;
}

function hasAny({ virtio }: VirtioCard, features: number): boolean {
  return (virtio.driver_feature[0] & features) !== 0;
}

/** Whether the driver takes this TCP frame uncut, and with its checksum unfinished. */
export function takesOffload(card: VirtioCard, frame: Uint8Array): boolean {
  const segmentation = findTcp(frame)?.isIpv6 ? GUEST_TSO6 : GUEST_TSO4;
  return hasAny(card, GUEST_CHECKSUM) && hasAny(card, segmentation);
}

/** Reads the header, which v86 leaves just before a frame that the guest sent. Throws if it is bad. */
export function readOffload(card: VirtioCard, frame: Uint8Array): Offload | undefined {
  if (!hasAny(card, HOST_CHECKSUM) || frame.byteOffset < HEADER_LENGTH) return;
  const sent = new DataView(frame.buffer, frame.byteOffset - HEADER_LENGTH, HEADER_LENGTH);
  return readVirtioHeader(sent, frame);
}

/**
 * Writes a frame to the guest's buffers (§5.1.6.4), or returns false if there are too few as yet.
 * A frame that meets a bad buffer is dropped, and the guest gets the buffers back empty.
 */
export function writeFrame(card: VirtioCard, frame: Uint8Array, offload?: Offload): boolean {
  const [queue] = card.virtio.queues;
  const firstIndex = queue.avail_last_idx;
  const buffers: GuestBuffer[] = [];
  let missing = HEADER_LENGTH + frame.length;
  let descriptorsLeft = queue.size;
  let isSound = true;
  while (missing > 0 && isSound) {
    if (!queue.has_request()) {
      // Buffers that were held until later would be missing from a snapshot.
      queue.avail_last_idx = firstIndex;
      return false;
    }
    const buffer = queue.pop_request();
    buffers.push(buffer);
    missing -= buffer.length_writable;
    descriptorsLeft -= buffer.write_buffers.length;
    isSound = descriptorsLeft >= 0 && isWritable(card, buffer) &&
      (missing <= 0 || hasAny(card, MERGED_BUFFERS));
  }

  if (isSound) {
    writeVirtioHeader(headerView, frame, offload);
    headerView.setUint16(VIRTIO_HEADER_LENGTH, buffers.length, true);
    buffers[0].set_next_blob(header);
    let written = 0;
    for (const buffer of buffers) written += buffer.set_next_blob(frame.subarray(written));
    card.bus?.send("eth-receive-end", [frame.length]); // for v86's own traffic counters
  }
  for (const buffer of buffers) queue.push_reply(buffer);
  queue.flush_replies();
  return true;
}

/** v86 reads a descriptor's fields as signed, and checks none of them. */
function isWritable({ virtio }: VirtioCard, buffer: GuestBuffer): boolean {
  return buffer.read_buffers.length === 0 && buffer.length_writable >= HEADER_LENGTH &&
    buffer.write_buffers.every(({ addr_low, addr_high, len }) =>
      !addr_high && (addr_low >>> 0) + (len >>> 0) <= virtio.cpu.memory_size[0]
    );
}
