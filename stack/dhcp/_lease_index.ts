import { deleteIfSame } from "../_tables.ts";
import type { NetworkInterface } from "../link/_network_interface.ts";

/** Who asks for an address. */
export interface Client {
  readonly mac: number;
  /** Its identifier (RFC 2131 §4.2) in hexadecimal, unless that says no more than `mac`. */
  readonly id: string | undefined;
}

export interface Lease extends Client {
  readonly address: number;
  /** `"granted"` becomes `"used"` once a packet comes from the address. */
  readonly state: "offered" | "granted" | "used" | "released" | "declined";
  /** Absent once the link is gone, and from a restored lease. Such a lease is vacant. */
  readonly link?: NetworkInterface;
  /** The `serial` of the link that a vacant lease had. Absent from a restored lease. */
  readonly leftBy?: number;
  /** When it began or was last heard of: by its link's clock, or else by the gateway's. */
  readonly since: number;
}

/** Whether the client has been told that the address is its own. */
export function isBound({ state }: Lease): boolean {
  return state === "granted" || state === "used";
}

/** What tells one client from another. */
export function keyOf({ id, mac }: Client): string | number {
  return id ?? mac;
}

type LeasesByKey = Map<string | number, Lease>;

/** Finds leases by address, link and client, without a search. */
export class LeaseIndex {
  readonly byAddress = new Map<number, Lease>();
  /** Longest vacant first. */
  readonly vacant = new Set<Lease>();
  /** Each client's latest lease, whichever link it is on. */
  readonly attachedByKey: LeasesByKey = new Map();
  readonly vacantByKey: LeasesByKey = new Map();
  readonly #byLink = new WeakMap<NetworkInterface, LeasesByKey>();

  /** Least recently heard of first. */
  ofLink(link: NetworkInterface): LeasesByKey {
    const leases = this.#byLink.get(link) ?? new Map();
    this.#byLink.set(link, leases);
    return leases;
  }

  /** Adds a lease, in the place of any other of its address. */
  put(lease: Lease): void {
    this.delete(this.byAddress.get(lease.address));
    this.byAddress.set(lease.address, lease);
    if (!lease.link) this.vacant.add(lease);
    for (const leases of this.#mapsFor(lease)) leases.set(keyOf(lease), lease);
  }

  delete(lease: Lease | undefined): void {
    if (!lease) return;
    deleteIfSame(this.byAddress, lease.address, lease);
    this.vacant.delete(lease);
    for (const leases of this.#mapsFor(lease)) deleteIfSame(leases, keyOf(lease), lease);
  }

  #mapsFor({ link }: Lease): LeasesByKey[] {
    return link ? [this.ofLink(link), this.attachedByKey] : [this.vacantByKey];
  }
}
