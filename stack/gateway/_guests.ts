import { NetworkError } from "../../internal/errors.ts";
import { formatIpv4Address } from "../../ipv4/mod.ts";
import type { NextHop } from "../_base_stack.ts";
import { firstOf } from "../_tables.ts";
import { LeaseTable, type LeaseTableOptions, SILENCE_MS } from "../dhcp/_leases.ts";
import type { NeighborObserver, NetworkInterface } from "../link/_network_interface.ts";
import type { Switch } from "../link/_switch.ts";

type GuestsOptions = Omit<LeaseTableOptions, "lastUseOf" | "isUsedBeyond"> & { links: Switch };

/** Which link leads to which address, by its lease or else by what the links have shown. */
export class Guests implements NeighborObserver {
  readonly leases: LeaseTable;
  readonly #options: GuestsOptions;
  /** The links that have used each address, the first to do so first. */
  readonly #users = new Map<number, Set<NetworkInterface>>();
  readonly #arrivals = new Arrivals();
  /** Where links are isolated, guests with a lease come before those without. */
  readonly #leasedArrivals = new Arrivals();

  constructor(options: GuestsOptions) {
    this.#options = options;
    this.leases = new LeaseTable({
      ...options,
      lastUseOf: (address, link, macs) => this.#lastUseOf(address, link, macs),
      isUsedBeyond: (address, link) =>
        options.isolate && (firstOf(this.#users.get(address)) ?? link) !== link,
    });
  }

  heard(nic: NetworkInterface, address: number, mac: number): void {
    this.leases.noteUse(address, mac, nic);
  }

  learned(nic: NetworkInterface, address: number, isNew: boolean): void {
    const { isolate } = this.#options;
    if (isolate && this.leases.boundAt(address)?.link === nic) {
      this.#leasedArrivals.set(nic, address);
    }
    if (!isNew) return;
    this.#users.set(address, (this.#users.get(address) ?? new Set()).add(nic));
    // An isolated link arrives once, or it could always make itself the last.
    if (!isolate) this.#arrivals.delete(nic);
    this.#arrivals.set(nic, address);
  }

  forgot(nic: NetworkInterface, address: number): void {
    const users = this.#users.get(address);
    if (users?.delete(nic) && users.size === 0) this.#users.delete(address);
  }

  forget(nic: NetworkInterface): void {
    this.leases.vacate(nic);
    this.#arrivals.delete(nic);
    this.#leasedArrivals.delete(nic);
  }

  /** Whether a machine that `link` can hear has used `address` of late. */
  isInUse(address: number, link: NetworkInterface): boolean {
    return this.#lastUseOf(address, link, []) < SILENCE_MS;
  }

  /** How long ago a machine that `link` can hear used `address`, those of `macs` aside. */
  #lastUseOf(address: number, link: NetworkInterface, macs: number[]): number {
    const { isolate, context } = this.#options;
    const users = this.#users.get(address);
    if (!users) return Infinity;
    let silenceMs = Infinity;
    for (const { arp } of isolate ? [link] : users) {
      // A link that claims more addresses than it may lease is not believed.
      if (arp.size > context.limits.maxLeases || macs.includes(arp.macOf(address)!)) continue;
      silenceMs = Math.min(silenceMs, arp.silenceOf(address));
    }
    return silenceMs;
  }

  /** The way to the guest at `address`, or else to the one that appeared last. */
  async route(address: number | undefined): Promise<NextHop> {
    const { isolate, firstLease } = this.#options;
    const last = address === undefined && (this.#leasedArrivals.last ?? this.#arrivals.last);
    if (last && isolate) return await this.#ask(last.nic, last.address);
    const remoteAddress = address ?? (last ? last.address : firstLease);
    const routes = this.#linksTo(remoteAddress).map(async (nic) => {
      const route = await this.#ask(nic, remoteAddress);
      if (!isolate) return route;
      this.heard(nic, remoteAddress, route.mac);
      const lease = this.leases.boundAt(remoteAddress);
      if (!lease || lease.link === nic) return route;
      const message = `The machine that has leased ${formatIpv4Address(remoteAddress)} is away`;
      throw new NetworkError("unreachable", message);
    });
    return await Promise.any(routes).catch(({ errors }: AggregateError) => {
      throw errors[0] ?? new NetworkError("unreachable", "No link is attached");
    });
  }

  /** The links on which to ask for `address`. */
  #linksTo(address: number): NetworkInterface[] {
    const { isolate, links } = this.#options;
    const lease = this.leases.boundAt(address);
    const holder = lease?.link;
    const users = this.#users.get(address);
    if (holder && (isolate || users?.has(holder))) return [holder];
    if (!users || (isolate && lease)) return [...links.interfaces];
    return isolate ? [firstOf(users)!] : [...users];
  }

  async #ask(nic: NetworkInterface, remoteAddress: number): Promise<NextHop> {
    const mac = await nic.arp.resolve(remoteAddress, this.#options.subnet.address);
    return { nic, remoteAddress, mac };
  }
}

/** Links in the order in which their guests appeared, each with its latest guest's address. */
class Arrivals {
  readonly #addresses = new Map<NetworkInterface, number>();
  /** A `Map` does not give its last key. Absent when it has to be looked for. */
  #last: NetworkInterface | undefined;

  get last(): { nic: NetworkInterface; address: number } | undefined {
    const nic = this.#last ??= [...this.#addresses.keys()].at(-1);
    return nic && { nic, address: this.#addresses.get(nic)! };
  }

  /** A link that has arrived before keeps its place. */
  set(nic: NetworkInterface, address: number): void {
    if (!this.#addresses.has(nic)) this.#last = nic;
    this.#addresses.set(nic, address);
  }

  delete(nic: NetworkInterface): void {
    this.#addresses.delete(nic);
    if (this.#last === nic) this.#last = undefined;
  }
}
