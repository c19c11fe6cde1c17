import { concat, copy } from "../internal/bytes.ts";
import { checkMethods, checkRange, checkType } from "../internal/checks.ts";
import type { Ipv4Packet } from "./packet.ts";

/** Bounds on an {@linkcode Ipv4Reassembler}. */
export interface Ipv4ReassemblerOptions {
  /** How many packets, of up to 64 KiB each, may be unfinished at once; 64 by default. */
  maxPackets?: number;
  /** How long a packet's fragments may take to arrive; 30 s by default. */
  timeoutMs?: number;
  /** Where to charge the fragments that are held. If it refuses, the oldest packets make room. */
  memory?: {
    /** Takes `bytes`, or returns false. */
    reserve(bytes: number): boolean;
    /** Gives bytes back. */
    release(bytes: number): void;
  };
  /** Called when the oldest unfinished packet is dropped for `maxPackets`. */
  onLimit?: () => void;
}

interface Unfinished {
  readonly key: string;
  /** In order of offset, never overlapping. */
  readonly fragments: Ipv4Packet[];
  readonly expiresAt: number;
  received: number;
}

const MAX_PAYLOAD_LENGTH = 0xffff - 20;
/** Enough for the largest packet at the smallest MTU, 68. It also bounds the work per fragment. */
const MAX_FRAGMENTS = 1400;
/** Roughly what the runtime spends on a held fragment besides its payload. */
const FRAGMENT_OVERHEAD = 640;

/** Puts fragments back together. It reads no clock, and needs a timer only to free them sooner. */
export class Ipv4Reassembler {
  readonly #options: Ipv4ReassemblerOptions;
  readonly #maxPackets: number;
  readonly #timeoutMs: number;
  /** Oldest first. */
  readonly #unfinished = new Map<string, Unfinished>();

  /** Starts with nothing held. */
  constructor(options: Ipv4ReassemblerOptions = {}) {
    const { maxPackets = 64, timeoutMs = 30_000, memory, onLimit } = this.#options = options;
    this.#maxPackets = checkRange("maxPackets", maxPackets, 1, Infinity);
    this.#timeoutMs = checkRange("timeoutMs", timeoutMs, 1, Infinity);
    if (onLimit) checkType(onLimit, "onLimit", "function");
    if (memory) checkMethods(memory, "memory", "reserve", "release");
  }

  /** When `expire` next has something to do; `Infinity` if nothing is held. */
  get deadline(): number {
    return this.#oldest?.expiresAt ?? Infinity;
  }

  /** Takes a packet or a fragment, which it copies, and returns the whole packet once it has it. */
  receive(packet: Ipv4Packet, now: number): Ipv4Packet | undefined {
    if (!packet.moreFragments && packet.fragmentOffset === 0) return packet;
    this.expire(now);
    const unfinished = this.#find(packet, now);
    const { fragments } = unfinished;
    const startsNoLater = (held: Ipv4Packet) => held.fragmentOffset <= packet.fragmentOffset;
    const place = fragments.findLastIndex(startsNoLater) + 1;
    if (isRepeat(packet, fragments, place)) return;
    if (!fits(packet, fragments, place) || !this.#reserve(packet, unfinished)) {
      return void this.#drop(unfinished);
    }
    const { options, payload } = packet;
    fragments.splice(place, 0, { ...packet, options: copy(options), payload: copy(payload) });
    unfinished.received += payload.length;

    const last = fragments[fragments.length - 1];
    if (last.moreFragments || unfinished.received < endOf(last)) return;
    this.#drop(unfinished);
    if (unfinished.received + fragments[0].options.length > MAX_PAYLOAD_LENGTH) return;
    const whole = concat(fragments.map((fragment) => fragment.payload));
    return { ...fragments[0], moreFragments: false, payload: whole };
  }

  /**
   * Drops the packets whose time is up. Returns those of their first fragments that came, each of
   * which is owed an ICMP Time Exceeded (RFC 1122 §3.3.2).
   */
  expire(now: number): Ipv4Packet[] {
    checkType(now, "now", "number");
    const firsts: Ipv4Packet[] = [];
    for (const unfinished of this.#unfinished.values()) {
      if (unfinished.expiresAt > now) break;
      this.#drop(unfinished);
      const [first] = unfinished.fragments;
      if (first?.fragmentOffset === 0) firsts.push(first);
    }
    return firsts;
  }

  get #oldest(): Unfinished | undefined {
    return this.#unfinished.values().next().value;
  }

  #find({ source, destination, protocol, id }: Ipv4Packet, now: number): Unfinished {
    const key = `${source} ${destination} ${protocol} ${id}`;
    const known = this.#unfinished.get(key);
    if (known) return known;
    if (this.#unfinished.size >= this.#maxPackets) {
      this.#drop(this.#oldest!);
      this.#options.onLimit?.();
    }
    const unfinished = { key, fragments: [], received: 0, expiresAt: now + this.#timeoutMs };
    this.#unfinished.set(key, unfinished);
    return unfinished;
  }

  /** Charges for a fragment of `own`, at the expense of older packets if need be. */
  #reserve({ payload }: Ipv4Packet, own: Unfinished): boolean {
    const { memory } = this.#options;
    while (memory && !memory.reserve(payload.length + FRAGMENT_OVERHEAD)) {
      const oldest = this.#oldest;
      if (!oldest || oldest === own) return false;
      this.#drop(oldest);
    }
    return true;
  }

  #drop({ key, fragments, received }: Unfinished): void {
    if (!this.#unfinished.delete(key)) return;
    this.#options.memory?.release(received + fragments.length * FRAGMENT_OVERHEAD);
  }
}

function endOf(fragment: Ipv4Packet): number {
  return fragment.fragmentOffset + fragment.payload.length;
}

/** Whether the fragment says nothing new. What came first stands (RFC 1858 §4). */
function isRepeat(fragment: Ipv4Packet, held: Ipv4Packet[], place: number): boolean {
  let covering: Ipv4Packet | undefined = held[place - 1];
  if (!covering || fragment.payload.length === 0) return false;
  while (endOf(covering) < endOf(fragment)) {
    const next: Ipv4Packet | undefined = held[place++];
    if (next?.fragmentOffset !== endOf(covering)) return false;
    covering = next;
  }
  const endsAlike = !covering.moreFragments && endOf(covering) === endOf(fragment);
  return fragment.moreFragments || endsAlike;
}

/** Whether the fragment can go at `place`. One that cannot spoils its packet (RFC 1858). */
function fits(fragment: Ipv4Packet, held: Ipv4Packet[], place: number): boolean {
  const start = fragment.fragmentOffset;
  const end = endOf(fragment);
  const before: Ipv4Packet | undefined = held[place - 1];
  const after: Ipv4Packet | undefined = held[place];
  if (end === start || end > MAX_PAYLOAD_LENGTH || held.length === MAX_FRAGMENTS) return false;
  if (before && (endOf(before) > start || !before.moreFragments)) return false;
  return !after || (end <= after.fragmentOffset && fragment.moreFragments);
}
