import { NetworkError } from "../../internal/errors.ts";
import { isHostName, matchesName } from "../../internal/names.ts";
import { printable } from "../../internal/text.ts";
import type { Address, DialOptions, NameVerdict } from "../../stack/mod.ts";
import { reachedHost } from "./blocks.ts";
import { entriesFor, type Entry, findEntry, parseList } from "./destination_list.ts";
import { canonicalHost } from "./host.ts";

/**
 * Lists that narrow where a guest may go. An entry is a name, a `*.suffix`, an address or a CIDR
 * block, with an optional `:port`.
 */
export interface DestinationLists {
  /** If given, nothing else may be reached or looked up. An empty list permits nothing. */
  only?: readonly string[];
  /** What may not be reached, whatever the other lists say. */
  deny?: readonly string[];
}

export type OnRefusal = DialOptions["onRefusal"];

/** Applies `only` and `deny`. */
export class Restrictions {
  readonly #only: Entry[] | undefined;
  readonly #deny: Entry[];

  constructor({ only, deny = [] }: DestinationLists) {
    this.#only = only === undefined ? undefined : parseList("only", only);
    this.#deny = parseList("deny", deny);
  }

  /** Throws unless the lists permit `target` as it is spelt. Gives its canonical host. */
  check(target: Address, onRefusal?: OnRefusal): string {
    const host = canonicalHost(target.hostname);
    if (!host) throw refuse(target, "malformed", "it is not a host name or address", onRefusal);
    this.checkDenied(host, target, onRefusal);
    if (this.#only && !findEntry(this.#only, host, target.port)) {
      throw refuse(target, "only", `port ${target.port} there is not in the only list`, onRefusal);
    }
    return host;
  }

  /** Throws if `deny` covers `host`, which is the canonical host of `target` or an address of it. */
  checkDenied(host: string, target: Address, onRefusal?: OnRefusal): void {
    if (this.#deny.length === 0) return;
    const entry = findEntry(this.#deny, host, target.port) ??
      findEntry(this.#deny, reachedHost(host), target.port);
    if (!entry) return;
    throw refuse(target, `deny ${entry.text}`, `the deny list has ${entry.text}`, onRefusal);
  }

  /** As `Upstream.judgeName`. */
  judgeName(name: string): NameVerdict {
    // What is no host name, such as "2.1", must not be taken for an address.
    const covering = (list: Entry[]) => isHostName(name) ? entriesFor(list, name) : [];
    const denied = this.#deny.find(({ pattern, port }) => {
      return pattern && port === undefined && matchesName(pattern, name);
    });
    if (denied) return { refusedBy: `deny ${denied.text}` };
    if (!this.#only) return { needsStandIn: covering(this.#deny).length > 0 };
    return covering(this.#only).length > 0 ? { needsStandIn: true } : { refusedBy: "only" };
  }
}

/** Reports that `rule` refuses `target`, and gives the error to throw. */
export function refuse(
  { hostname, port }: Address,
  rule: string,
  reason: string,
  onRefusal: OnRefusal,
): NetworkError {
  onRefusal?.({ hostname, port }, rule);
  return new NetworkError("blocked", `Cannot reach ${printable(hostname)}: ${reason}`);
}
