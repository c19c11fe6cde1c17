// Which client has which address.
//
// - A client is known by its segment and its identifier, so the same identifier on another segment
//   is another client.
// - A lease outlives its link. When the client shows up on a newer segment that has no lease yet,
//   that segment inherits the leases of the one that it left.
// - A client gets its fixed address, its last one, the one that it asks for, or the pool's next.

import { formatIpv4Address } from "../../ipv4/mod.ts";
import type { Context } from "../_context.ts";
import { broadcastAddressOf, isInSubnet, type Subnet } from "../_subnet.ts";
import type { NetworkInterface } from "../network/_network_interface.ts";
import type { AddressClaims, Segment } from "../network/_segment.ts";
import { evictableBy, sparesOf } from "./_eviction.ts";
import { type ClientName, isBound, isKept, type LeaseRecord, LeaseTable } from "./_lease_table.ts";
import { formatLeases, parseLeases, type SavedLeases } from "./_saved_leases.ts";

/** A guest without a lease that has been silent for this long may be gone. */
export const SILENCE_MS = 20 * 60_000;

/** A client, and the link that it asks by. */
export interface Client extends ClientName {
  readonly link: NetworkInterface;
}

export interface LeasesOptions {
  context: Context;
  subnet: Subnet;
  /** The pool runs from here to the end of the subnet. */
  firstLease: number;
  /** Addresses by MAC address. */
  fixedLeases: ReadonlyMap<number, number> | undefined;
  /** The addresses that guests use, with a lease or without. */
  claims: AddressClaims<number>;
  /** Whether a script listens at `address`. */
  isServed(address: number): boolean;
  /** How long ago a machine on `segment` used `address`, those of `macs` aside. */
  silenceOf(address: number, segment: Segment, macs: number[]): number;
}

/** Gives out addresses, and saves and restores who has them. */
export class Leases {
  readonly #options: LeasesOptions;
  readonly #fixedAddresses: Set<number>;
  readonly #table: LeaseTable;
  /** The pool is used in turn, so that an address rests before it goes to another client. */
  #next: number;

  constructor(options: LeasesOptions) {
    this.#options = options;
    this.#table = new LeaseTable(options.context.clock);
    this.#next = options.firstLease;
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
  boundAt(address: number): LeaseRecord | undefined {
    const lease = this.#table.at(address);
    return lease && isBound(lease) ? lease : undefined;
  }

  /** Chooses and holds an address (RFC 2131 §4.3.1), unless none is left. */
  offer(client: Client, requested: number): number | undefined {
    const own = this.#find(client, requested);
    const wishes = [this.#fixedAddressOf(client), own?.address, requested];
    const address = wishes.find((wish) => wish && this.#mayHave(client, wish, own)) ??
      this.#fromPool(client);
    if (!address) return void this.#options.context.monitor.reportLimit("maxLeases");
    const state = own?.address === address && isBound(own) ? own.state : "offered";
    return this.#hold(client, address, state, own) ? address : undefined;
  }

  /** Grants `address` if it can be. `isRenewal` says that the client already uses it. */
  grant(client: Client, address: number, isRenewal: boolean): boolean {
    const own = this.#find(client, address);
    const isUsed = isRenewal || (own?.address === address && own.state === "used");
    return (this.#fixedAddressOf(client) ?? address) === address &&
      this.#mayHave(client, address, own, isRenewal) &&
      this.#hold(client, address, isUsed ? "used" : "granted", own);
  }

  /** The client took another server's offer (RFC 2131 §3.1). */
  withdrawOffer(client: Client): void {
    const lease = this.#onLink(client);
    if (lease?.state === "offered") this.#table.delete(lease);
  }

  /**
   * A released address stays its client's first choice (RFC 2131 §4.3.4). A declined one is taken by
   * some machine, so it is held for no client (§4.3.3).
   */
  end(client: Client, address: number, state: "released" | "declined"): void {
    const lease = this.#onLink(client);
    if (lease && (address === 0 || lease.address === address)) lease.state = state;
  }

  /** A guest that uses its address keeps it, even if it has moved to a new link without asking. */
  noteUse(address: number, mac: number, link: NetworkInterface): void {
    const lease = this.boundAt(address);
    if (lease?.mac !== mac || !this.#isKnownOn(link, lease)) return;
    this.#hold({ mac, id: lease.id, link }, address, "used", lease);
  }

  /** Keeps the leases of a link that is gone, for when its guests come back. */
  vacate(link: NetworkInterface): void {
    this.#table.vacate(link);
  }

  save(): SavedLeases {
    this.#table.prune();
    return formatLeases(this.#table.all().filter(isKept));
  }

  /** Checks the saved leases of `segment`, and returns a function that puts them in place. */
  prepareRestore(saved: SavedLeases, segment: Segment | undefined): () => void {
    const since = this.#options.context.clock.now();
    const leases = parseLeases(saved, (address) => this.#isLeasable(address)).map((saved) => {
      const current = this.boundAt(saved.address);
      const isUnchanged = current?.link && current.mac === saved.mac && current.id === saved.id;
      return isUnchanged ? current : { ...saved, state: "granted" as const, segment, since };
    });
    return () => this.#table.replace(leases);
  }

  #onLink(client: Client): LeaseRecord | undefined {
    return [...this.#table.ofLink(client.link)].find((lease) => isNamed(lease, client));
  }

  /** The client's lease: on its own link, or else one that it may take with it. */
  #find(client: Client, requested: number): LeaseRecord | undefined {
    this.#table.prune();
    const { link, mac } = client;
    const onLink = this.#onLink(client);
    if (onLink) return onLink;
    const known = this.#table.all().filter((lease) => this.#isKnownOn(link, lease));
    // Cloned machines share an identifier, so one that is still there must match by its card too.
    const own = known.filter((lease) =>
      isNamed(lease, client) && (!lease.link || lease.mac === mac)
    );
    // Saved state need not hold identifiers.
    return own.find(({ address }) => address === requested) ?? own.at(-1) ??
      known.find((lease) => !lease.link && !lease.id && lease.mac === mac);
  }

  /** Whether the client of `lease` can be on `link`. */
  #isKnownOn(link: NetworkInterface, { segment }: LeaseRecord): boolean {
    if (!segment || segment === link.segment) return true;
    return link.segment.mayFollow(segment) && this.#table.ofLink(link).size === 0;
  }

  /** The client's fixed address, unless it is leased to that MAC address on another segment. */
  #fixedAddressOf({ mac, link }: Client): number | undefined {
    const address = this.#options.fixedLeases?.get(mac);
    const lease = address ? this.boundAt(address) : undefined;
    return lease?.mac !== mac || this.#isKnownOn(link, lease) ? address : undefined;
  }

  #mayHave(client: Client, address: number, own?: LeaseRecord, isRenewal = false): boolean {
    const { firstLease, claims } = this.#options;
    const { segment } = client.link;
    if (this.#fixedAddresses.has(address)) return this.#fixedAddressOf(client) === address;
    const lease = this.#table.at(address);
    const isOwn = lease !== undefined && lease === own;
    // Or a guest could evict another by claiming its address in ARP.
    if (isOwn && lease.link && lease.state !== "released") return true;
    if (this.#silenceOf(address, client, isOwn ? lease : undefined) < SILENCE_MS) return false;
    // A guest restored from a snapshot renews under a new MAC address.
    if (lease) return isOwn || (isRenewal && lease.segment === segment);
    // Below the pool is where guests that are set up by hand belong.
    return address >= firstLease || (claims.ownerOf(address) ?? segment) === segment;
  }

  /** An address that nobody has, or else one that its holder must do without. */
  #fromPool(client: Client): number | undefined {
    const { firstLease, subnet } = this.#options;
    const end = broadcastAddressOf(subnet);
    let ofSilentGuest: number | undefined;
    for (let left = end - firstLease; left > 0; left--) {
      const address = this.#next;
      this.#next = address + 1 < end ? address + 1 : firstLease;
      if (this.#table.at(address)) continue;
      const silenceMs = this.#silenceOf(address, client);
      if (silenceMs === Infinity) return address;
      if (silenceMs >= SILENCE_MS) ofSilentGuest ??= address;
    }
    // A card that asks under a new identifier has usually finished with its old one.
    const spares = sparesOf(client.link, this.#table)
      .filter(({ state, mac }) => state !== "used" || mac === client.mac);
    const leases = [...evictableBy(client.link, this.#table), ...spares];
    return ofSilentGuest ?? leases.find((lease) => {
      const { address } = lease;
      return address >= firstLease && this.#silenceOf(address, client, lease) >= SILENCE_MS;
    })?.address;
  }

  /** How long ago anyone but the client and the lease's holder used `address`. 0 if it is reserved. */
  #silenceOf(address: number, { mac, link }: Client, lease?: LeaseRecord): number {
    const { isServed, silenceOf } = this.#options;
    const isReserved = !this.#isLeasable(address) || this.#fixedAddresses.has(address) ||
      isServed(address);
    return isReserved ? 0 : silenceOf(address, link.segment, [mac, lease?.mac ?? mac]);
  }

  /** Records a lease in the place of the client's `own`. Returns false if its link has no room. */
  #hold(client: Client, address: number, state: LeaseRecord["state"], own?: LeaseRecord): boolean {
    const { limits, monitor } = this.#options.context;
    const { link, link: { segment } } = client;
    const table = this.#table;
    const isFull = own?.link !== link && table.at(address)?.link !== link &&
      table.ofLink(link).size >= limits.maxLeases;
    const [spare] = isFull ? sparesOf(link, table) : [];
    const hasRoom = !isFull || spare !== undefined;
    if (hasRoom) {
      if (own?.segment && own.segment !== segment) this.#inherit(own.segment, segment);
      table.delete(spare);
      table.delete(own);
      table.put({ ...client, address, state, segment, since: link.clock.now() });
    }
    if (isFull) monitor.reportLimit("maxLeases");
    return hasRoom;
  }

  #inherit(from: Segment, heir: Segment): void {
    for (const lease of this.#table.all()) if (lease.segment === from) lease.segment = heir;
  }

  #isLeasable(address: number): boolean {
    const { subnet } = this.#options;
    const isNetworkAddress = (address & ~subnet.netmask) === 0;
    return isInSubnet(address, subnet) && address !== subnet.address && !isNetworkAddress &&
      address !== broadcastAddressOf(subnet);
  }
}

/** Whether `lease` is held in the client's name: its identifier, or else its MAC address. */
function isNamed(lease: LeaseRecord, { id, mac }: ClientName): boolean {
  return lease.state !== "declined" && (lease.id ?? lease.mac) === (id ?? mac);
}
