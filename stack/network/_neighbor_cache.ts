import { formatMacAddress } from "../../ethernet/mod.ts";
import { NetworkError } from "../../internal/errors.ts";
import { LruTable } from "../../internal/lru_table.ts";
import type { Context } from "../_context.ts";
import type { Neighbor } from "../events.ts";
import type { SendQueue } from "../link/_send_queue.ts";

const REQUESTS = 5;
const REQUEST_INTERVAL_MS = 600;
/** RFC 1122 §2.3.2.1: an entry this old is asked for again before a new flow trusts it. */
const MAX_AGE_MS = 60_000;

interface Inquiry {
  answer: Promise<number>;
  settle(result: number | Error): void;
}

/** ARP or neighbour discovery: it asks for addresses, and hears of changes to the cache. */
export interface NeighborProtocol<Address> {
  format(address: Address): string;
  /** Sends one request for the MAC address of `target`. */
  solicit(target: Address): void;
  /** `isNew` says that the address was unknown, or had another MAC address. */
  learned(address: Address, isNew: boolean): void;
  forgot(address: Address): void;
}

/** The MAC addresses of one link's neighbours, in one version of IP. */
export class NeighborCache<Address> {
  readonly #context: Context;
  readonly #queue: SendQueue;
  readonly #protocol: NeighborProtocol<Address>;
  readonly #entries: LruTable<Address, { mac: number; seenAt: number; isDoubted: boolean }>;
  readonly #inquiries = new Map<Address, Inquiry>();

  constructor(context: Context, queue: SendQueue, protocol: NeighborProtocol<Address>) {
    this.#context = context;
    this.#queue = queue;
    this.#protocol = protocol;
    this.#entries = new LruTable({
      capacity: context.limits.maxArpEntries,
      onLimit: () => context.monitor.reportLimit("maxArpEntries"),
      onEvict: (_entry, address) => protocol.forgot(address),
    });
  }

  get size(): number {
    return this.#entries.size;
  }

  macOf(address: Address): number | undefined {
    return this.#entries.get(address)?.mac;
  }

  /** How long ago `address` was last seen, pauses aside. */
  silenceOf(address: Address): number {
    return this.#queue.clock.now() - (this.#entries.get(address)?.seenAt ?? -Infinity);
  }

  neighbors(): Neighbor[] {
    return Array.from(this.#entries, ([address, { mac }]) => this.#describe(address, mac));
  }

  /** An entry that `isDoubted` is asked for before a new flow trusts it. */
  learn(address: Address, mac: number, isDoubted = false): void {
    const isNew = this.macOf(address) !== mac;
    this.#entries.put(address, { mac, seenAt: this.#queue.clock.now(), isDoubted });
    this.#protocol.learned(address, isNew);
    if (!isDoubted) this.#inquiries.get(address)?.settle(mac);
    if (isNew) this.#context.monitor.emit("neighbor", this.#describe(address, mac));
  }

  /** The MAC address of `address`, asking for it if need be. */
  resolve(address: Address): Promise<number> {
    const entry = this.#entries.get(address);
    if (entry && !entry.isDoubted && this.silenceOf(address) < MAX_AGE_MS) {
      return Promise.resolve(entry.mac);
    }
    return this.#inquiries.get(address)?.answer ?? this.#inquire(address);
  }

  /** Has every neighbour asked for again, before a new flow trusts its entry. */
  expire(): void {
    for (const entry of this.#entries.values()) entry.isDoubted = true;
  }

  /** Forgets the neighbour that was seen longest ago. Returns false if there is none. */
  evict(): boolean {
    return this.#entries.evict();
  }

  close(error: Error): void {
    for (const inquiry of this.#inquiries.values()) inquiry.settle(error);
    while (this.evict());
  }

  #inquire(target: Address): Promise<number> {
    let cancelTimer: () => void;
    let settle!: Inquiry["settle"];
    const answer = new Promise<number>((resolve, reject) => {
      settle = (result) => {
        cancelTimer();
        this.#inquiries.delete(target);
        if (typeof result === "number") resolve(result);
        else reject(result);
      };
    });
    const ask = (left: number) => {
      if (left === 0) {
        // A known neighbour may only be busy.
        const message = `No machine answers at ${this.#protocol.format(target)}`;
        return settle(this.macOf(target) ?? new NetworkError("unreachable", message));
      }
      cancelTimer = this.#queue.clock.schedule(REQUEST_INTERVAL_MS, () => ask(left - 1));
      this.#protocol.solicit(target);
    };
    this.#inquiries.set(target, { answer, settle });
    ask(REQUESTS);
    return answer;
  }

  #describe(address: Address, mac: number): Neighbor {
    return {
      mac: formatMacAddress(mac),
      address: this.#protocol.format(address),
      link: this.#queue.link,
    };
  }
}
