// Reassembly, which is the same for IPv4 and IPv6 once a fragment's place has been read.

import { concat } from "./bytes.ts";
import { checkMethods, checkOptions, checkRange, checkType } from "./checks.ts";
import { firstOf, LruTable } from "./lru_table.ts";

/** Bounds on the fragments that a reassembler holds. */
export interface ReassemblerOptions {
  /** How many packets, of up to 64 KiB each, may be unfinished at once; 64 by default. */
  maxPackets?: number;
  /** How long a packet's fragments may take to arrive; by default 30 s for IPv4, 60 s for IPv6. */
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

/** A packet that is part of a larger one. */
export interface Fragment<Packet> {
  /** The table keeps it, so it must be a copy. */
  readonly packet: Packet;
  /** Where its payload starts and ends in the whole payload. */
  readonly start: number;
  readonly end: number;
  readonly isLast: boolean;
  /** The bytes to charge for it. */
  readonly size: number;
}

interface Unfinished<Packet> {
  readonly key: string;
  /** In order of offset, never overlapping. */
  readonly fragments: Fragment<Packet>[];
  readonly expiresAt: number;
  received: number;
  charged: number;
}

/** Enough for the largest packet at the smallest MTU, 68. It also bounds the work per fragment. */
const MAX_FRAGMENTS = 1400;
/** Roughly what the runtime spends on a held fragment besides its bytes. */
const FRAGMENT_OVERHEAD = 640;

/** The packets of which some fragments have come. */
export class FragmentTable<Packet extends { payload: Uint8Array }> {
  readonly #memory: ReassemblerOptions["memory"];
  readonly #timeoutMs: number;
  readonly #maxLength: number;
  /** Oldest first. */
  readonly #unfinished: LruTable<string, Unfinished<Packet>>;

  constructor(options: ReassemblerOptions, family: { timeoutMs: number; maxLength: number }) {
    checkOptions(options, {
      maxPackets: "any",
      timeoutMs: "any",
      memory: "any",
      onLimit: "function",
    });
    const { maxPackets = 64, timeoutMs = family.timeoutMs, memory, onLimit } = options;
    this.#unfinished = new LruTable({
      capacity: checkRange("maxPackets", maxPackets, 1, Infinity),
      onEvict: ({ charged }) => memory?.release(charged),
      onLimit,
    });
    this.#timeoutMs = checkRange("timeoutMs", timeoutMs, 1, Infinity);
    this.#maxLength = family.maxLength;
    this.#memory = memory && checkMethods(memory, "memory", "reserve", "release");
  }

  get deadline(): number {
    return this.#oldest?.expiresAt ?? Infinity;
  }

  /** Once all fragments with this `key` are in, returns the first of them with the whole payload. */
  add(key: string, fragment: Fragment<Packet>, now: number): Packet | undefined {
    this.expire(now);
    const unfinished = this.#find(key, now);
    const { fragments } = unfinished;
    const place = fragments.findLastIndex((held) => held.start <= fragment.start) + 1;
    if (isRepeat(fragment, fragments, place)) return;
    const isSound = fragment.end <= this.#maxLength && fits(fragment, fragments, place);
    if (!isSound || !this.#charge(unfinished, fragment.size + FRAGMENT_OVERHEAD)) {
      return void this.#drop(unfinished);
    }
    fragments.splice(place, 0, fragment);
    unfinished.received += fragment.end - fragment.start;

    const last = fragments[fragments.length - 1];
    if (!last.isLast || unfinished.received < last.end) return;
    this.#drop(unfinished);
    const payload = concat(fragments.map(({ packet }) => packet.payload));
    return { ...fragments[0].packet, payload };
  }

  /** Drops the packets whose time is up, and returns those of their first fragments that came. */
  expire(now: number): Packet[] {
    checkType(now, "now", "number");
    const firsts: Packet[] = [];
    for (const unfinished of this.#unfinished.values()) {
      if (unfinished.expiresAt > now) break;
      this.#drop(unfinished);
      const [first] = unfinished.fragments;
      if (first?.start === 0) firsts.push(first.packet);
    }
    return firsts;
  }

  get #oldest(): Unfinished<Packet> | undefined {
    return firstOf(this.#unfinished.values());
  }

  #find(key: string, now: number): Unfinished<Packet> {
    const known = this.#unfinished.get(key);
    if (known) return known;
    const expiresAt = now + this.#timeoutMs;
    const unfinished = { key, fragments: [], received: 0, charged: 0, expiresAt };
    this.#unfinished.put(key, unfinished);
    return unfinished;
  }

  /** Charges `bytes` to `own`, at the expense of older packets if need be. */
  #charge(own: Unfinished<Packet>, bytes: number): boolean {
    while (this.#memory && !this.#memory.reserve(bytes)) {
      const oldest = this.#oldest;
      if (!oldest || oldest === own) return false;
      this.#drop(oldest);
    }
    own.charged += bytes;
    return true;
  }

  #drop({ key, charged }: Unfinished<Packet>): void {
    if (this.#unfinished.delete(key)) this.#memory?.release(charged);
  }
}

/** Whether the fragment says nothing new. What came first stands (RFC 1858 §4). */
function isRepeat(fragment: Fragment<unknown>, held: Fragment<unknown>[], place: number): boolean {
  let covering: Fragment<unknown> | undefined = held[place - 1];
  if (!covering || fragment.start === fragment.end) return false;
  while (covering.end < fragment.end) {
    const next: Fragment<unknown> | undefined = held[place++];
    if (next?.start !== covering.end) return false;
    covering = next;
  }
  return !fragment.isLast || (covering.isLast && covering.end === fragment.end);
}

/** Whether the fragment can go at `place`. One that cannot spoils its packet (RFC 5722 §4). */
function fits(fragment: Fragment<unknown>, held: Fragment<unknown>[], place: number): boolean {
  const { start, end, isLast } = fragment;
  const before: Fragment<unknown> | undefined = held[place - 1];
  const after: Fragment<unknown> | undefined = held[place];
  if (end === start || held.length === MAX_FRAGMENTS) return false;
  if (before && (before.end > start || before.isLast)) return false;
  return !after || (end <= after.start && !isLast);
}
