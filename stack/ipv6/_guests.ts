import { NetworkError } from "../../internal/errors.ts";
import { formatIpv6Address, type Ipv6Address, parseIpv6Address } from "../../ipv6/mod.ts";
import type { NetworkInterface } from "../network/_network_interface.ts";
import type { NextHop } from "../network/_return_path.ts";
import { AddressClaims } from "../network/_segment.ts";
import type { Switch } from "../network/_switch.ts";
import { hasLinkScope } from "./_addresses.ts";
import type { Ipv6Layer } from "./_layer.ts";

/** Which link leads to which IPv6 address. There are no leases, so the first to use one keeps it. */
export class Ipv6Guests {
  /** By the address's text. */
  readonly #claims = new AddressClaims<string>();
  readonly #links: Switch;
  /** Each link's newest guest at the address that it used last, in the order of appearance. */
  readonly #newest = new Map<NetworkInterface, { mac: number; address: Ipv6Address }>();

  constructor(links: Switch) {
    this.#links = links;
  }

  /** `isNew` says that the link's machine at `mac` was not known to use the address. */
  noteUse(nic: NetworkInterface, text: string, mac: number, isNew: boolean): void {
    this.#claims.add(text, nic);
    const address = parseIpv6Address(text);
    const newest = this.#newest.get(nic);
    if (newest?.mac === mac) {
      // A server is likelier to listen at a global address.
      if (!hasLinkScope(address) || hasLinkScope(newest.address)) newest.address = address;
    } else if (isNew) {
      // An isolated link keeps its place, so that it cannot make itself the last.
      if (nic.segment.isShared) this.#newest.delete(nic);
      this.#newest.set(nic, { mac, address });
    }
  }

  dropClaim(nic: NetworkInterface, text: string): void {
    this.#claims.delete(text, nic);
  }

  forget(nic: NetworkInterface): void {
    this.#newest.delete(nic);
  }

  routeToNewest(): Promise<NextHop> | undefined {
    const last = [...this.#newest].at(-1);
    return last && ask(last[0], last[1].address);
  }

  /** An address that no link has used is asked for on all of them. */
  async route(address: Ipv6Address): Promise<NextHop> {
    const text = formatIpv6Address(address);
    const owner = this.#claims.ownerOf(text);
    const links = owner ? this.#claims.linksTo(text, owner) : this.#links.interfaces;
    return await Promise.any(links.map((nic) => ask(nic, address)))
      .catch(({ errors }: AggregateError) => {
        throw errors[0] ?? new NetworkError("unreachable", "No link is attached");
      });
  }
}

async function ask(nic: NetworkInterface, remoteAddress: Ipv6Address): Promise<NextHop> {
  const mac = await (nic.ipv6 as Ipv6Layer).neighborCache.resolve(remoteAddress);
  return { nic, remoteAddress, mac };
}
