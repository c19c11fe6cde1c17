import {
  ArpOperation,
  type ArpPacket,
  BROADCAST_MAC,
  encodeArp,
  encodeEthernet,
  EtherType,
  formatMacAddress,
} from "../../ethernet/mod.ts";
import { NetworkError } from "../../internal/errors.ts";
import { LruTable } from "../../internal/lru_table.ts";
import { formatIpv4Address } from "../../ipv4/mod.ts";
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

/** Hears of changes to the table. */
export interface ArpObserver {
  /** `isNew` says that the address was unknown, or had another MAC address. */
  learned(address: number, isNew: boolean): void;
  forgot(address: number): void;
}

/** The MAC addresses of one link's neighbours (RFC 826). */
export class Arp {
  readonly #context: Context;
  readonly #queue: SendQueue;
  readonly #observer: ArpObserver;
  readonly #entries: LruTable<number, { mac: number; seenAt: number; isDoubted?: boolean }>;
  readonly #inquiries = new Map<number, Inquiry>();

  constructor(context: Context, queue: SendQueue, observer: ArpObserver) {
    this.#context = context;
    this.#queue = queue;
    this.#observer = observer;
    this.#entries = new LruTable({
      capacity: context.limits.maxArpEntries,
      onLimit: () => context.monitor.reportLimit("maxArpEntries"),
      onEvict: (_entry, address) => observer.forgot(address),
    });
  }

  get size(): number {
    return this.#entries.size;
  }

  macOf(address: number): number | undefined {
    return this.#entries.get(address)?.mac;
  }

  /** How long ago `address` was last seen, pauses aside. */
  silenceOf(address: number): number {
    return this.#queue.clock.now() - (this.#entries.get(address)?.seenAt ?? -Infinity);
  }

  neighbors(): Neighbor[] {
    return Array.from(this.#entries, ([address, { mac }]) => this.#describe(address, mac));
  }

  learn(address: number, mac: number): void {
    const isNew = this.macOf(address) !== mac;
    this.#entries.put(address, { mac, seenAt: this.#queue.clock.now() });
    this.#observer.learned(address, isNew);
    this.#inquiries.get(address)?.settle(mac);
    if (isNew) this.#context.monitor.emit("neighbor", this.#describe(address, mac));
  }

  /** The MAC address of `address`, asking for it as `asker` if need be. */
  resolve(address: number, asker: number): Promise<number> {
    const entry = this.#entries.get(address);
    if (entry && !entry.isDoubted && this.silenceOf(address) < MAX_AGE_MS) {
      return Promise.resolve(entry.mac);
    }
    return this.#inquiries.get(address)?.answer ?? this.#inquire(address, asker);
  }

  reply(request: ArpPacket): void {
    this.#send(request.senderMac, {
      operation: ArpOperation.Reply,
      senderAddress: request.targetAddress,
      targetMac: request.senderMac,
      targetAddress: request.senderAddress,
    });
  }

  /** Has every neighbour asked for again, before a new flow trusts its entry. */
  expire(): void {
    for (const entry of this.#entries.values()) entry.isDoubted = true;
  }

  close(error: Error): void {
    for (const inquiry of this.#inquiries.values()) inquiry.settle(error);
    while (this.#entries.evict());
  }

  #inquire(targetAddress: number, senderAddress: number): Promise<number> {
    let cancelTimer: () => void;
    let settle!: Inquiry["settle"];
    const answer = new Promise<number>((resolve, reject) => {
      settle = (result) => {
        cancelTimer();
        this.#inquiries.delete(targetAddress);
        if (typeof result === "number") resolve(result);
        else reject(result);
      };
    });
    const ask = (left: number) => {
      if (left === 0) {
        // A known neighbour may only be busy.
        const message = `No machine answers at ${formatIpv4Address(targetAddress)}`;
        return settle(this.macOf(targetAddress) ?? new NetworkError("unreachable", message));
      }
      cancelTimer = this.#queue.clock.schedule(REQUEST_INTERVAL_MS, () => ask(left - 1));
      const operation = ArpOperation.Request;
      this.#send(BROADCAST_MAC, { operation, senderAddress, targetMac: 0, targetAddress });
    };
    this.#inquiries.set(targetAddress, { answer, settle });
    ask(REQUESTS);
    return answer;
  }

  #send(destination: number, packet: Omit<ArpPacket, "senderMac">): void {
    const source = this.#context.mac;
    const payload = encodeArp({ ...packet, senderMac: source });
    this.#queue.send(encodeEthernet({ destination, source, etherType: EtherType.Arp, payload }));
  }

  #describe(address: number, mac: number): Neighbor {
    return {
      mac: formatMacAddress(mac),
      address: formatIpv4Address(address),
      link: this.#queue.link,
    };
  }
}
