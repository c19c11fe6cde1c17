import { copy } from "../../internal/bytes.ts";

/** What v86 has beyond its type declarations. Only `bus` is relied on. */
export interface Internals {
  add_listener(event: string, listener: (frame: Uint8Array) => void): void;
  remove_listener(event: string, listener: (frame: Uint8Array) => void): void;
  bus: { send(event: string, frame: Uint8Array): void };
  network_adapter?: unknown;
  v86?: { cpu?: { flags?: Int32Array; devices?: { net?: Ne2000; virtio_net?: VirtioNet } } };
}

interface Ne2000 {
  /** The command, interrupt status and interrupt mask registers. */
  cr: number;
  isr: number;
  imr: number;
  /** The ring's first page, and the one after its last. */
  pstart: number;
  pstop: number;
  /** The pages at which the guest reads, and at which the card writes. */
  boundary: number;
  curpg: number;
  do_interrupt?(mask: number): void;
}

interface VirtioNet {
  virtio?: { queues?: { has_request?(): boolean; is_configured?(): unknown }[] };
}

/** `"never"`: the card is off or its ring too small. `undefined`: the card cannot be read. */
export type Room = "now" | "later" | "never" | undefined;

const STOPPED = 1;
const FRAME_RECEIVED = 1;
const INTERRUPTS_ENABLED = 0x200;

/** When the card's receive ring can take a frame of `length` bytes. */
export function roomFor(emulator: Internals, length: number): Room {
  const { net, virtio_net } = emulator.v86?.cpu?.devices ?? {};
  if (net) {
    if (net.cr & STOPPED) return "never";
    // Pages of 256 bytes, with a 4-byte header. One must stay free: a full ring reads as empty.
    const pages = 2 + ((length + 4) >> 8);
    if (pages >= net.pstop - net.pstart) return "never";
    const free = freePages(net);
    if (free >= pages) return "now";
    return free >= 0 ? "later" : undefined;
  }
  const queue = virtio_net?.virtio?.queues?.[0];
  if (!queue?.has_request) return;
  // Until a driver has set the queue up, its addresses point at unrelated guest memory.
  if (queue.is_configured && !queue.is_configured()) return "never";
  return queue.has_request() ? "now" : "later";
}

/**
 * Whether an NE2000 would now raise an interrupt that the CPU cannot take yet. If the driver masks
 * the card before it can, v86's interrupt controller jams, and the guest hangs for good.
 */
export function isBadMoment(emulator: Internals): boolean {
  const { flags, devices: { net } = {} } = emulator.v86?.cpu ?? {};
  if (!net || !flags || flags[0] & INTERRUPTS_ENABLED) return false;
  return (net.imr & FRAME_RECEIVED) !== 0 && (net.imr & net.isr) === 0;
}

/** Whether an NE2000's driver has switched off its interrupt for received frames. */
export function isMasked(emulator: Internals): boolean {
  const net = emulator.v86?.cpu?.devices?.net;
  return !!net && (net.imr & FRAME_RECEIVED) === 0;
}

/**
 * Returns whether an NE2000 holds unread frames, and interrupts again if the guest has overlooked
 * them: Linux reads nine at most, then clears the interrupt whatever is left.
 */
export function remindGuest(emulator: Internals, mayInterrupt: boolean): boolean {
  const net = emulator.v86?.cpu?.devices?.net;
  if (!net || net.cr & STOPPED) return false;
  const hasUnread = freePages(net) < net.pstop - net.pstart - 1;
  if (!hasUnread) return false;
  if (mayInterrupt && !(net.isr & FRAME_RECEIVED)) net.do_interrupt?.(FRAME_RECEIVED);
  return true;
}

/** v86's NE2000 drops multicast, on which IPv6 discovery runs, but it takes broadcast. */
export function readdress(emulator: Internals, frame: Uint8Array): Uint8Array {
  const isIpv6Multicast = frame[0] === 0x33 && frame[12] === 0x86 && frame[13] === 0xdd;
  const isVirtio = emulator.v86?.cpu?.devices?.virtio_net;
  return isIpv6Multicast && !isVirtio ? copy(frame).fill(0xff, 0, 6) : frame;
}

/** NaN if a register is missing, or if the driver does not keep the boundary. */
function freePages({ pstart, pstop, boundary, curpg }: Ne2000): number {
  if (!boundary) return NaN;
  const wrap = boundary > curpg ? 0 : pstop - pstart;
  return boundary - curpg + wrap;
}
