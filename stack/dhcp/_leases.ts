import { formatIpv4Address } from "../../ipv4/mod.ts";
import type { Context } from "../_context.ts";
import { broadcastAddressOf, isInSubnet } from "../_subnet.ts";
import type { NetworkInterface } from "../link/_network_interface.ts";
import { type Client, isBound, keyOf, type Lease, LeaseIndex } from "./_lease_index.ts";
import { Cost, LEASE_SECONDS, Pool, type PoolOptions } from "./_pool.ts";
import { formatLeases, parseLeases, type SavedLeases } from "./_saved_leases.ts";

/** How many leases wait for their guests to come back, besides those that were restored. */
const MAX_VACANT_LEASES = 4096;
/** A guest without a lease that has been silent for this long may be gone. */
export const SILENCE_MS = 20 * 60_000;

/** A client, and the link that it asks by. */
export interface Asker extends Client {
  readonly link: NetworkInterface;
}

export interface LeaseTableOptions extends PoolOptions {
  context: Context;
  /** Addresses by MAC address. */
  fixedLeases: ReadonlyMap<number, number> | undefined;
  /** Whether a script listens at `address`. */
  isServed(address: number): boolean;
  /** How long ago a machine that `link` can hear used `address`, those of `macs` aside. */
  lastUseOf(address: number, link: NetworkInterface, macs: number[]): number;
  /** Whether a guest that `link` cannot hear was the first to use `address`. */
  isUsedBeyond(address: number, link: NetworkInterface): boolean;
}

/**
 * Which client has which address. Where links are isolated, a client is known only on its own link,
 * so the same MAC address or identifier on another is another client. Leases expire without a timer.
 */
export class LeaseTable {
  readonly #options: LeaseTableOptions;
  readonly #fixedAddresses: Set<number>;
  /** For a link that took over a lease, the `serial` of the link that left it. */
  readonly #predecessors = new WeakMap<NetworkInterface, number>();
  #leases = new LeaseIndex();
  #pool: Pool;
  #maxVacant = MAX_VACANT_LEASES;

  constructor(options: LeaseTableOptions) {
    this.#options = options;
    this.#pool = new Pool(options, this.#leases);
    this.#fixedAddresses = new Set(options.fixedLeases?.values());
    const check = (name: string, address: number) => {
      if (this.#isLeasable(address)) return;
      const text = formatIpv4Address(address);
      throw new RangeError(`${name} must be a free address in the gateway's subnet: got ${text}`);
    };
    check("firstLease", options.firstLease);
    for (const address of this.#fixedAddresses) check("Each of fixedLeases", address);
  }

  /** The lease that a client has been granted for `address`. */
  boundAt(address: number): Lease | undefined {
    const lease = this.#leases.byAddress.get(address);
    return lease && isBound(lease) ? lease : undefined;
  }

  /** Chooses and holds an address (RFC 2131 §4.3.1), unless none is left. */
  offer(asker: Asker, requested: number): number | undefined {
    const own = this.#find(asker, requested);
    const wishes = [this.#fixedAddressOf(asker), own?.address, requested];
    const address = wishes.find((wish) => wish && this.#mayHave(asker, wish, own, false)) ??
      this.#pool.choose(asker.link, (address) => this.#otherCost(asker, address));
    if (!address) return void this.#options.context.monitor.reportLimit("maxLeases");
    const state = own?.address === address && isBound(own) ? own.state : "offered";
    return this.#hold(asker, address, state, own) ? address : undefined;
  }

  /** Grants `address` if it can be. `isRenewal` says that the client already uses it. */
  claim(asker: Asker, address: number, isRenewal: boolean): boolean {
    const own = this.#find(asker, address);
    const isUsed = isRenewal || (own?.address === address && own.state === "used");
    return (this.#fixedAddressOf(asker) ?? address) === address &&
      this.#mayHave(asker, address, own, isRenewal) &&
      this.#hold(asker, address, isUsed ? "used" : "granted", own);
  }

  /** The client took another server's offer (RFC 2131 §3.1). */
  withdrawOffer(asker: Asker): void {
    const lease = this.#onLink(asker);
    if (lease?.state === "offered") this.#leases.delete(lease);
  }

  /** The address stays its client's first choice (RFC 2131 §4.3.4). */
  release(asker: Asker, address: number): void {
    const lease = this.#onLink(asker, address);
    if (lease) this.#leases.put({ ...lease, state: "released" });
  }

  /** The client found its address taken, so nobody is offered it for now (RFC 2131 §4.3.3). */
  decline(asker: Asker, address: number): void {
    const lease = this.#onLink(asker, address);
    // No client has such an identifier, so the address is held for no one.
    if (lease) this.#leases.put({ ...lease, state: "declined", id: `declined ${lease.address}` });
  }

  /** A guest that uses its address keeps it, even if it has moved to a new link without asking. */
  noteUse(address: number, mac: number, link: NetworkInterface): void {
    const lease = this.boundAt(address);
    if (lease?.mac !== mac) return;
    const asker = { mac, id: lease.id, link };
    if (this.#find(asker, address) === lease) this.#hold(asker, address, "used", lease);
  }

  /** Keeps the leases of a link that is gone, for when its guests come back. */
  vacate(link: NetworkInterface): void {
    const since = this.#options.context.clock.now();
    for (const lease of this.#leases.ofLink(link).values()) {
      this.#leases.delete(lease);
      // A guest that shuts down in good order releases its lease, and may well start again.
      const isWanted = isBound(lease) || lease.state === "released";
      if (isWanted) this.#leases.put({ ...lease, link: undefined, leftBy: link.serial, since });
    }
    this.#prune();
  }

  save(): SavedLeases {
    this.#prune();
    const leases = [...this.#leases.byAddress.values()];
    return formatLeases(leases.filter((lease) => isBound(lease) || lease.state === "released"));
  }

  /** Checks saved leases, and returns a function that puts them in place of the current ones. */
  prepareRestore(saved: SavedLeases): () => void {
    const restored = new LeaseIndex();
    const since = this.#options.context.clock.now();
    for (const holding of parseLeases(saved, (address) => this.#isLeasable(address))) {
      const current = this.boundAt(holding.address);
      const isUnchanged = current?.link && current.mac === holding.mac && current.id === holding.id;
      restored.put(isUnchanged ? current : { ...holding, state: "granted", since });
    }
    return () => {
      this.#leases = restored;
      this.#pool = new Pool(this.#options, restored);
      this.#maxVacant = MAX_VACANT_LEASES + restored.vacant.size;
    };
  }

  /** The client's lease on its own link, provided that it is for `address`, if that is given. */
  #onLink(asker: Asker, address = 0): Lease | undefined {
    const lease = this.#leases.ofLink(asker.link).get(keyOf(asker));
    return address === 0 || lease?.address === address ? lease : undefined;
  }

  /** The client's lease: on its own link, or else one that it may take with it. */
  #find(asker: Asker, requested: number): Lease | undefined {
    this.#prune();
    const { byAddress, vacantByKey, attachedByKey } = this.#leases;
    return this.#onLink(asker) ?? [
      byAddress.get(requested),
      vacantByKey.get(keyOf(asker)),
      vacantByKey.get(asker.mac),
      attachedByKey.get(keyOf(asker)),
    ].find((lease) => lease && this.#mayInherit(asker, lease));
  }

  #mayInherit(asker: Asker, lease: Lease): boolean {
    const { isolate } = this.#options;
    const isSameCard = lease.mac === asker.mac;
    const isSameClient = keyOf(lease) === keyOf(asker);
    // Cloned machines share an identifier, and both are there.
    if (lease.link) return !isolate && isSameClient && isSameCard;
    // Saved state need not hold identifiers.
    if (lease.leftBy === undefined) return isSameClient || (isSameCard && !lease.id);
    return isSameClient && (!isolate || this.#maySucceed(asker.link, lease.leftBy));
  }

  /** A machine that comes back does so on a newer link, which has no lease of its own. */
  #maySucceed(link: NetworkInterface, leftBy: number): boolean {
    const isNewcomer = link.serial > leftBy && this.#leases.ofLink(link).size === 0;
    return isNewcomer || this.#predecessors.get(link) === leftBy;
  }

  /** The client's fixed address, unless an isolated machine with the same MAC address has it. */
  #fixedAddressOf({ mac, link }: Asker): number | undefined {
    const { fixedLeases, isolate } = this.#options;
    const address = fixedLeases?.get(mac);
    const lease = address ? this.boundAt(address) : undefined;
    if (!isolate || lease?.mac !== mac || lease.link === link) return address;
    const isFree = !lease.link && this.#maySucceed(link, lease.leftBy ?? 0);
    return isFree ? address : undefined;
  }

  #mayHave(asker: Asker, address: number, own: Lease | undefined, isRenewal: boolean): boolean {
    const { isolate, firstLease, isServed, lastUseOf, isUsedBeyond } = this.#options;
    const { link, mac } = asker;
    if (this.#fixedAddresses.has(address)) return this.#fixedAddressOf(asker) === address;
    if (!this.#isLeasable(address)) return false;
    const lease = this.#leases.byAddress.get(address);
    const isOwn = lease !== undefined && lease === own;
    // Or a guest could evict another by claiming its address in ARP.
    if (isOwn && lease.link && lease.state !== "released") return true;
    const macs = isOwn ? [mac, lease.mac] : [mac];
    if (isServed(address) || lastUseOf(address, link, macs) < SILENCE_MS) return false;
    if (isOwn) return true;
    // A guest restored from a snapshot renews under a new MAC address.
    if (lease) return isRenewal && (lease.link === link || !isolate);
    // Below the pool is where guests that are set up by hand belong.
    return address >= firstLease || !isUsedBeyond(address, link);
  }

  /** What it costs to give `address` to a new client, its lease aside. */
  #otherCost({ mac, link }: Asker, address: number): number {
    const { isServed, lastUseOf } = this.#options;
    if (this.#fixedAddresses.has(address) || !this.#isLeasable(address)) return Cost.Never;
    const holder = this.#leases.byAddress.get(address)?.mac ?? mac;
    const silenceMs = lastUseOf(address, link, [mac, holder]);
    if (silenceMs < SILENCE_MS || isServed(address)) return Cost.Never;
    return silenceMs === Infinity ? Cost.Free : Cost.Absent;
  }

  /** Records a lease in the place of the client's `own`. Returns false if its link has no room. */
  #hold(asker: Asker, address: number, state: Lease["state"], own: Lease | undefined): boolean {
    const { limits, monitor } = this.#options.context;
    const { link } = asker;
    const takesAPlace = own?.link !== link && this.#leases.byAddress.get(address)?.link !== link;
    if (takesAPlace && this.#leases.ofLink(link).size >= limits.maxLeases) {
      monitor.reportLimit("maxLeases");
      const victim = this.#pool.leastValuableOf(link);
      // A listener that heard of the limit may have unplugged the link.
      if (!victim || link.isClosed) return false;
      this.#leases.delete(victim);
    }
    if (own?.leftBy) this.#predecessors.set(link, own.leftBy);
    this.#leases.delete(own);
    this.#leases.put({ ...asker, address, state, since: link.clock.now() });
    return true;
  }

  /** Drops the vacant leases that have run out, or are too many. */
  #prune(): void {
    const { vacant } = this.#leases;
    const oldest = this.#options.context.clock.now() - LEASE_SECONDS * 1000;
    for (const lease of vacant) {
      if (lease.since > oldest && vacant.size <= this.#maxVacant) break;
      this.#leases.delete(lease);
    }
  }

  #isLeasable(address: number): boolean {
    const { subnet } = this.#options;
    const isNetworkAddress = (address & ~subnet.netmask) === 0;
    return isInSubnet(address, subnet) && address !== subnet.address && !isNetworkAddress &&
      address !== broadcastAddressOf(subnet);
  }
}
