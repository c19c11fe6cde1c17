import { NetworkError } from "../../internal/errors.ts";
import { formatIpv4Address } from "../../ipv4/mod.ts";
import { Leases, type LeasesOptions, SILENCE_MS } from "../dhcp/_leases.ts";
import type { NeighborObserver, NetworkInterface } from "../network/_network_interface.ts";
import type { NextHop } from "../network/_return_path.ts";
import { AddressClaims, type Segment } from "../network/_segment.ts";
import type { Switch } from "../network/_switch.ts";

type GuestsOptions = Omit<LeasesOptions, "claims" | "silenceOf"> & { links: Switch };

/** Which link leads to which address, by its lease or else by what the links have shown. */
export class Guests implements NeighborObserver {
  readonly leases: Leases;
  readonly #options: GuestsOptions;
  readonly #claims = new AddressClaims<number>();
  /** Each link's newest guest at the address that it used last, in the order of appearance. */
  readonly #newest = new Map<NetworkInterface, { mac: number; address: number }>();
  /** In the order of their first guest, and of their first lease: none can make itself the last. */
  readonly #segments = new Set<Segment>();
  readonly #leasedSegments = new Set<Segment>();

  constructor(options: GuestsOptions) {
    this.#options = options;
    this.leases = new Leases({
      ...options,
      claims: this.#claims,
      silenceOf: (address, segment, macs) => this.#silenceOf(address, segment, macs),
    });
  }

  heard(nic: NetworkInterface, address: number, mac: number): void {
    this.leases.noteUse(address, mac, nic);
  }

  learned(nic: NetworkInterface, address: number, isNew: boolean): void {
    const mac = nic.ipv4.arp.macOf(address)!;
    this.#claims.add(address, nic);
    this.#segments.add(nic.segment);
    if (this.leases.boundAt(address)?.link === nic) this.#leasedSegments.add(nic.segment);
    if (isNew) this.#newest.delete(nic);
    if (isNew || this.#newest.get(nic)?.mac === mac) this.#newest.set(nic, { mac, address });
  }

  forgot(nic: NetworkInterface, address: number): void {
    this.#claims.delete(address, nic);
  }

  forget(nic: NetworkInterface): void {
    this.leases.vacate(nic);
    this.#newest.delete(nic);
    if (nic.segment.links.size > 0) return;
    this.#segments.delete(nic.segment);
    this.#leasedSegments.delete(nic.segment);
  }

  /** Whether no guest is known to have an IPv4 address. */
  get isEmpty(): boolean {
    return this.#newest.size === 0 && !this.leases.boundAt(this.#options.firstLease);
  }

  /** Whether a machine that `link` can hear has used `address` of late. */
  isInUse(address: number, link: NetworkInterface): boolean {
    return this.#silenceOf(address, link.segment, []) < SILENCE_MS;
  }

  /** The way to the guest at `address`, or else to the one that appeared last. */
  async route(address: number | undefined): Promise<NextHop> {
    if (address === undefined) {
      const segment = [...this.#segments, ...this.#leasedSegments].at(-1);
      const last = [...this.#newest].findLast(([nic]) => nic.segment === segment);
      return await (last
        ? this.#ask(last[0], last[1].address)
        : this.route(this.#options.firstLease));
    }
    const routes = this.#linksTo(address).map(async (nic) => {
      const route = await this.#ask(nic, address);
      this.heard(nic, address, route.mac);
      const lease = this.leases.boundAt(address);
      if (!lease || lease.segment === nic.segment) return route;
      const message = `The machine that has leased ${formatIpv4Address(address)} is away`;
      throw new NetworkError("unreachable", message);
    });
    return await Promise.any(routes).catch(({ errors }: AggregateError) => {
      throw errors[0] ?? new NetworkError("unreachable", "No link is attached");
    });
  }

  /** The links on which to ask for `address`. The guest of a vacant lease may be back on any. */
  #linksTo(address: number): NetworkInterface[] {
    const lease = this.leases.boundAt(address);
    const segment = lease ? lease.link?.segment : this.#claims.ownerOf(address);
    if (!segment) return this.#options.links.interfaces;
    const users = this.#claims.linksTo(address, segment);
    if (lease?.link && users.includes(lease.link)) return [lease.link];
    return users.length > 0 ? users : [...segment.links];
  }

  async #ask(nic: NetworkInterface, remoteAddress: number): Promise<NextHop> {
    const mac = await nic.ipv4.arp.resolve(remoteAddress);
    return { nic, remoteAddress, mac };
  }

  /** How long ago a machine on `segment` used `address`, those of `macs` aside. */
  #silenceOf(address: number, segment: Segment, macs: number[]): number {
    const { maxLeases } = this.#options.context.limits;
    const silences = this.#claims.linksTo(address, segment)
      .map(({ ipv4 }) => ipv4.arp)
      // A link that claims more addresses than it may lease is not believed.
      .filter((arp) => arp.size <= maxLeases && !macs.includes(arp.macOf(address)!))
      .map((arp) => arp.silenceOf(address));
    return Math.min(...silences);
  }
}
