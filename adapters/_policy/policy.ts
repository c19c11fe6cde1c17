import { type DestinationList, parseList } from "../../internal/destination_list.ts";
import { isAddress } from "../../internal/hosts.ts";
import { plainName } from "../../internal/names.ts";
import type { NameVerdict } from "../../stack/mod.ts";
import { type Lookup, resolve } from "./lookup.ts";
import { isPublic } from "./public_addresses.ts";
import {
  type Destination,
  type DestinationLists,
  type OnRefusal,
  refuse,
  Restrictions,
} from "./restrictions.ts";

const LOCALHOST = /(^|\.)localhost(\.localdomain)?$/;
const LOCAL_NETWORK = /\.(local|localdomain|internal|home\.arpa)$/;
const LOOPBACK = ["127.0.0.1", "::1"];

/** Which destinations a guest may reach: public or allowed ones, within `only` and outside `deny`. */
export class DestinationPolicy {
  readonly restrictions: Restrictions;
  readonly #allow: DestinationList;

  constructor(lists: DestinationLists & { allow?: readonly string[] } = {}) {
    this.#allow = parseList("allow", lists.allow ?? []);
    this.restrictions = new Restrictions(lists);
  }

  /** Whether `allow` has an entry for a canonical `host`, on whichever port. */
  allows(host: string): boolean {
    return this.#allow.has(host);
  }

  /** As `Upstream.judgeName`. */
  judgeName(name: string): NameVerdict {
    return this.restrictions.judgeName(name);
  }

  /** Gives the addresses that may be dialled for `target`: none, for a name with no `lookup`. */
  async check(
    target: Destination,
    { lookup, onRefusal }: { lookup?: Lookup; onRefusal?: OnRefusal } = {},
  ): Promise<string[]> {
    // First, so that a name which the lists refuse is never looked up.
    const host = this.restrictions.check(target, onRefusal);
    const name = plainName(host);
    const isAllowed = (host: string) => this.#allow.has(host, target.port);
    const isTrusted = isAllowed(host);
    const permits = (address: string) => isTrusted || isAllowed(address) || isPublic(address);
    const notPublic = (what: string) => {
      const reason = `${what} is not public; permit it with --allow ${what} or the allow option`;
      return refuse(target, "not public", reason, onRefusal);
    };

    let addresses: string[] = [];
    if (isAddress(host)) addresses = [host];
    else if (LOCALHOST.test(name)) {
      // RFC 6761 §6.3: these names mean loopback, whatever a resolver says.
      for (const address of LOOPBACK) this.restrictions.checkDenied(address, target, onRefusal);
      addresses = LOOPBACK.filter(permits);
      if (addresses.length === 0) throw notPublic(name);
    } else if (lookup) addresses = await resolve(host, lookup);
    else if (!isTrusted && LOCAL_NETWORK.test(name)) throw notPublic(name);

    // One bad address refuses the name, because fetch chooses among them by itself.
    for (const address of addresses) {
      this.restrictions.checkDenied(address, target, onRefusal);
      if (!permits(address)) throw notPublic(address);
    }
    return addresses;
  }
}
