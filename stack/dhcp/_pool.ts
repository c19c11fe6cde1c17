// Which address a new client gets, and whose lease gives way when there is no room.

import { broadcastAddressOf, type Subnet } from "../_subnet.ts";
import type { NetworkInterface } from "../link/_network_interface.ts";
import { isBound, type Lease, type LeaseIndex } from "./_lease_index.ts";

/** A week: long, yet finite, as MS-DOS Client 3.0 hangs on an endless lease. */
export const LEASE_SECONDS = 7 * 86_400;
const OFFER_MS = 60_000;
/** A client that was heard within this time is live. */
const LIVE_MS = 60_000;
/** How many leases are compared to find the least valuable, so that no request visits them all. */
const SAMPLE_SIZE = 256;

/** What it costs to take an address from whoever may be using it. */
export const Cost = {
  Free: 0,
  /** Its lease has run out or was given up. */
  Lapsed: 1,
  Offered: 2,
  /** Its link can spare it. */
  Surplus: 3,
  /** Its guest is away, and was not seen to use it. */
  Unused: 4,
  /** Its guest is away, or has long been silent. */
  Absent: 5,
  Never: Infinity,
} as const;

export interface PoolOptions {
  subnet: Subnet;
  /** The pool runs from here to the end of the subnet. */
  firstLease: number;
  /** Whether links are kept apart. */
  isolate: boolean;
}

/** The addresses that clients get when they have no claim to a certain one. */
export class Pool {
  readonly #options: PoolOptions;
  readonly #leases: LeaseIndex;
  /** Each search goes on from the last, so that it does not pass the same leases again. */
  #next: number;

  constructor(options: PoolOptions, leases: LeaseIndex) {
    this.#options = options;
    this.#leases = leases;
    this.#next = options.firstLease;
  }

  /**
   * The next free address for a client of `link`, or else the cheapest to take. `otherCost` tells
   * of the claims to an address that are no leases.
   */
  choose(link: NetworkInterface, otherCost: (address: number) => number): number | undefined {
    const { subnet, firstLease } = this.#options;
    const end = broadcastAddressOf(subnet);
    const size = end - firstLease;
    const isFull = this.#leases.byAddress.size >= size;
    const after = (address: number) => address + 1 < end ? address + 1 : firstLease;
    let cheapest: number | undefined;
    let lowest: number = Cost.Never;
    for (let left = isFull ? Math.min(size, SAMPLE_SIZE) : size; left > 0; left--) {
      const address = this.#next;
      this.#next = after(address);
      const lease = this.#leases.byAddress.get(address);
      const cost = Math.max(otherCost(address), lease ? this.#costFor(link, lease) : Cost.Free);
      if (cost === Cost.Free) return address;
      if (cost < lowest) [cheapest, lowest] = [address, cost];
    }
    // Or the next client would take the very offer that this one is about to get.
    if (cheapest !== undefined) this.#next = after(cheapest);
    return cheapest;
  }

  /** The lease that a link at its limit can best do without. */
  leastValuableOf(link: NetworkInterface): Lease | undefined {
    let cheapest: Lease | undefined;
    let lowest: number = Cost.Never;
    let left = SAMPLE_SIZE;
    for (const lease of this.#leases.ofLink(link).values()) {
      if (left-- === 0) break;
      const cost = costWithin(link, lease);
      if (cost < lowest) [cheapest, lowest] = [lease, cost];
    }
    return cheapest;
  }

  #costFor(asker: NetworkInterface, lease: Lease): number {
    const { isolate } = this.#options;
    const { link, state } = lease;
    const askerHolds = this.#leases.ofLink(asker).size;
    // A guest that has an address must not be able to take that of another while it restarts.
    if (!link && isolate && askerHolds > 0) return Cost.Never;
    if (!link) return state === "used" ? Cost.Absent : Cost.Unused;
    const holds = this.#leases.ofLink(link).size;
    const isSurplus = holds > askerHolds + 1;
    const mayLose = isSurplus || link === asker;
    if (hasLapsed(link, lease) && (mayLose || !isolate || askerHolds === 0)) return Cost.Lapsed;
    // The fraction makes the link that holds most give way first.
    if (state === "offered" && mayLose) return Cost.Offered + 1 / (1 + holds);
    // On a LAN, an address that is in use would then belong to two machines.
    if (isSurplus && (state === "granted" || isolate)) return Cost.Surplus + 1 / (1 + holds);
    return Cost.Never;
  }
}

function costWithin(link: NetworkInterface, lease: Lease): number {
  if (hasLapsed(link, lease)) return Cost.Lapsed;
  if (lease.state === "offered") return Cost.Offered;
  if (lease.state === "granted") return Cost.Unused;
  return link.clock.now() - lease.since < LIVE_MS ? Cost.Never : Cost.Absent;
}

function hasLapsed({ clock }: NetworkInterface, lease: Lease): boolean {
  const age = clock.now() - lease.since;
  if (lease.state === "offered") return age >= OFFER_MS;
  return !isBound(lease) || age >= LEASE_SECONDS * 1000;
}
