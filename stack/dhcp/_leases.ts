import { formatMacAddress, parseMacAddress } from "../../ethernet/mod.ts";
import { formatIpv4Address, parseIpv4Address } from "../../ipv4/mod.ts";
import type { Context } from "../_context.ts";
import { broadcastAddressOf, isInSubnet, type Subnet } from "../_subnet.ts";

/** A week: long, yet finite, as MS-DOS Client 3.0 hangs on an endless lease. */
export const LEASE_SECONDS = 7 * 86_400;

/** The link that a request came by. */
export interface LeaseOwner {
  readonly isClosed: boolean;
}

interface Lease {
  address: number;
  expiresAt: number;
  /** Absent from a restored lease. */
  owner?: LeaseOwner;
}

export interface LeaseTableOptions {
  context: Context;
  subnet: Subnet;
  firstLease: number;
  /** Whether a machine other than `mac` was seen using `address`. */
  isUsedByAnother(address: number, mac: number): boolean;
}

/** Which MAC address has which IPv4 address. Leases expire lazily, so there is no timer. */
export class LeaseTable {
  readonly #options: LeaseTableOptions;
  /** By MAC address, least recently renewed first. */
  #leases = new Map<number, Lease>();

  constructor(options: LeaseTableOptions) {
    this.#options = options;
    if (!this.#isLeasable(options.firstLease)) {
      throw new RangeError("firstLease must be a free address in the gateway's subnet");
    }
  }

  /** Chooses and holds an address (RFC 2131 §4.3.1), unless none is left. */
  offer(mac: number, requested: number, owner: LeaseOwner): number | undefined {
    const { firstLease, subnet, isUsedByAnother } = this.#options;
    const holders = this.#holders();
    const isFree = (address: number) =>
      this.#isLeasable(address) && (holders.get(address) ?? mac) === mac &&
      !isUsedByAnother(address, mac);
    let address = [this.#leases.get(mac)?.address ?? 0, requested].find(isFree);
    for (let next = firstLease; !address && next < broadcastAddressOf(subnet); next++) {
      if (isFree(next)) address = next;
    }
    address ??= this.#reclaim();
    if (!address) this.#options.context.monitor.reportLimit("maxLeases");
    else if (this.#hold(mac, address, owner)) return address;
  }

  /** Grants `address` if it can be. A guest that already uses it may have a new MAC address. */
  claim(mac: number, address: number, isInUse: boolean, owner: LeaseOwner): boolean {
    // A renewal always succeeds, or a guest could evict another by claiming its address in ARP.
    const isRenewal = isInUse && this.#leases.get(mac)?.address === address;
    if (!this.#isLeasable(address)) return false;
    if (!isRenewal && this.#options.isUsedByAnother(address, mac)) return false;
    const holder = this.#holders().get(address) ?? mac;
    if (holder !== mac) {
      if (!isInUse) return false;
      this.#leases.delete(holder);
    }
    return this.#hold(mac, address, owner);
  }

  /** The address stays its client's first choice (RFC 2131 §4.3.4). */
  release(mac: number): void {
    const lease = this.#leases.get(mac);
    if (lease) lease.expiresAt = -Infinity;
  }

  /** The client found its address taken, so nobody is offered it for now (RFC 2131 §4.3.3). */
  decline(mac: number): void {
    const lease = this.#leases.get(mac);
    if (!lease) return;
    this.#leases.delete(mac);
    // No MAC address is negative, so this key holds the address for no one.
    this.#leases.set(-lease.address, { ...lease, expiresAt: -Infinity });
  }

  save(): [mac: string, address: string][] {
    return [...this.#leases].filter(([mac]) => mac >= 0)
      .map(([mac, { address }]) => [formatMacAddress(mac), formatIpv4Address(address)]);
  }

  /** Checks saved leases, and returns a function that puts them in place of the current ones. */
  prepareRestore(entries: unknown): () => void {
    if (!Array.isArray(entries)) throw new TypeError("Cannot restore leases: not a list");
    const leases = new Map<number, Lease>();
    const addresses = new Set<number>();
    entries.forEach((entry: unknown) => {
      const [macText, text]: unknown[] = Array.isArray(entry) ? entry : [];
      const address = parseIpv4Address(String(text));
      const mac = parseMacAddress(String(macText));
      const isRepeated = leases.has(mac) || addresses.has(address);
      if (isRepeated || !this.#isLeasable(address)) {
        throw new TypeError(`Cannot restore the lease of ${text}: repeated, or not in this subnet`);
      }
      leases.set(mac, { address, expiresAt: this.#expiry() });
      addresses.add(address);
    });
    return () => void (this.#leases = leases);
  }

  #holders(): Map<number, number> {
    return new Map(Array.from(this.#leases, ([mac, { address }]) => [address, mac]));
  }

  #isLeasable(address: number): boolean {
    const { subnet } = this.#options;
    return isInSubnet(address, subnet) && address !== subnet.address &&
      (address & ~subnet.netmask) !== 0 && address !== broadcastAddressOf(subnet);
  }

  /** Frees the oldest lease that has run out, or whose link is gone. */
  #reclaim(owner?: LeaseOwner): number | undefined {
    for (const [mac, lease] of this.#leases) {
      const hasExpired = lease.expiresAt <= this.#options.context.clock.now();
      const isAbandoned = !lease.owner || lease.owner.isClosed;
      if (!hasExpired && !isAbandoned) continue;
      if (owner && lease.owner !== owner) continue;
      if (!owner && this.#options.isUsedByAnother(lease.address, mac)) continue;
      this.#leases.delete(mac);
      return lease.address;
    }
  }

  #hold(mac: number, address: number, owner: LeaseOwner): boolean {
    const others = [...this.#leases].filter(([key, lease]) => key !== mac && lease.owner === owner);
    if (others.length >= this.#options.context.limits.maxLeases && !this.#reclaim(owner)) {
      this.#options.context.monitor.reportLimit("maxLeases");
      return false;
    }
    this.#leases.delete(mac);
    this.#leases.set(mac, { address, expiresAt: this.#expiry(), owner });
    return true;
  }

  #expiry(): number {
    return this.#options.context.clock.now() + LEASE_SECONDS * 1000;
  }
}
