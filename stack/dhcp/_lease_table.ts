import type { Clock } from "../../internal/clock.ts";
import type { NetworkInterface } from "../network/_network_interface.ts";
import type { Segment } from "../network/_segment.ts";

/** A week: long, yet finite, as MS-DOS Client 3.0 hangs on an endless lease. */
export const LEASE_SECONDS = 7 * 86_400;
/** How many leases wait for their guests to come back, besides those that were restored. */
const MAX_VACANT_LEASES = 4096;

/** What a client calls itself. */
export interface ClientName {
  readonly mac: number;
  /** Its identifier (RFC 2131 §4.2) in hexadecimal, unless that says no more than `mac`. */
  readonly id: string | undefined;
}

export interface LeaseRecord extends ClientName {
  readonly address: number;
  /** `"granted"` becomes `"used"` once a packet comes from the address. */
  state: "offered" | "granted" | "used" | "released" | "declined";
  /** Where the client is known. Absent from a restored lease whose segment cannot be told. */
  segment: Segment | undefined;
  /** Absent once the link is gone, and from a restored lease. Such a lease is vacant. */
  readonly link?: NetworkInterface;
  /** When it was last heard of: by its link's clock, or else by the gateway's. */
  readonly since: number;
}

/** Whether the client has been told that the address is its own. */
export function isBound({ state }: LeaseRecord): boolean {
  return state === "granted" || state === "used";
}

/** Whether a lease outlives its link. A guest that shuts down in good order releases its lease. */
export function isKept(lease: LeaseRecord): boolean {
  return isBound(lease) || lease.state === "released";
}

/** Holds the leases, one for each address. Vacant ones expire without a timer. */
export class LeaseTable {
  readonly #clock: Clock;
  readonly #byAddress = new Map<number, LeaseRecord>();
  /** The vacant leases are those of no link. Each set is least recently heard of first. */
  readonly #byLink = new Map<NetworkInterface | undefined, Set<LeaseRecord>>();
  #maxVacant = MAX_VACANT_LEASES;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  at(address: number): LeaseRecord | undefined {
    return this.#byAddress.get(address);
  }

  /** Least recently heard of first. */
  all(): LeaseRecord[] {
    return [...this.#byAddress.values()];
  }

  ofLink(link: NetworkInterface | undefined): ReadonlySet<LeaseRecord> {
    return this.#byLink.get(link) ?? new Set();
  }

  /** Adds a lease, in the place of any other of its address. */
  put(lease: LeaseRecord): void {
    this.delete(this.at(lease.address));
    this.#byAddress.set(lease.address, lease);
    this.#byLink.set(lease.link, (this.#byLink.get(lease.link) ?? new Set()).add(lease));
  }

  delete(lease: LeaseRecord | undefined): void {
    if (!lease) return;
    this.#byAddress.delete(lease.address);
    this.#byLink.get(lease.link)!.delete(lease);
  }

  /** Keeps the leases of a link that is gone, for when its guests come back. */
  vacate(link: NetworkInterface): void {
    for (const lease of this.ofLink(link)) {
      if (isKept(lease)) this.put({ ...lease, link: undefined, since: this.#clock.now() });
      else this.delete(lease);
    }
    this.#byLink.delete(link);
    this.prune();
  }

  /** Drops the vacant leases that have run out, or are too many. */
  prune(): void {
    const vacant = this.ofLink(undefined);
    const oldest = this.#clock.now() - LEASE_SECONDS * 1000;
    for (const lease of vacant) {
      if (lease.since > oldest && vacant.size <= this.#maxVacant) break;
      this.delete(lease);
    }
  }

  /** Holds exactly these leases, however many they are. */
  replace(leases: LeaseRecord[]): void {
    this.#byAddress.clear();
    this.#byLink.clear();
    for (const lease of leases) this.put(lease);
    this.#maxVacant = MAX_VACANT_LEASES + leases.length;
  }
}
