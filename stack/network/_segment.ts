import type { Context } from "../_context.ts";
import type { NetworkInterface } from "./_network_interface.ts";
import { StationTable } from "./_stations.ts";

/**
 * Links whose machines hear one another: a broadcast domain. A LAN is one segment that outlives its
 * links. An isolated link has a segment of its own, which stays empty once the link is gone.
 */
export class Segment {
  readonly links = new Set<NetworkInterface>();
  readonly stations: StationTable<NetworkInterface>;
  /** Higher for a segment that was made later. */
  readonly serial: number;

  constructor(context: Context, serial: number) {
    this.stations = new StationTable(context);
    this.serial = serial;
  }

  /** Whether there is another link to pass frames to. */
  get isShared(): boolean {
    return this.links.size > 1;
  }

  /** Whether the machines of `other` may have moved here: they are gone, and this is newer. */
  mayFollow(other: Segment): boolean {
    return other.links.size === 0 && this.serial > other.serial;
  }
}

/** Which links have used which address. The first segment to use an address keeps it. */
export class AddressClaims<Address> {
  /** In the order of first use. */
  readonly #links = new Map<Address, Set<NetworkInterface>>();

  add(address: Address, link: NetworkInterface): void {
    this.#links.set(address, (this.#links.get(address) ?? new Set()).add(link));
  }

  delete(address: Address, link: NetworkInterface): void {
    const links = this.#links.get(address);
    if (links?.delete(link) && links.size === 0) this.#links.delete(address);
  }

  /** The segment that keeps `address`, if any link uses it. */
  ownerOf(address: Address): Segment | undefined {
    const [first] = this.#links.get(address) ?? [];
    return first?.segment;
  }

  /** The links of `segment` that use `address`. */
  linksTo(address: Address, segment: Segment): NetworkInterface[] {
    return [...this.#links.get(address) ?? []].filter((link) => link.segment === segment);
  }
}
