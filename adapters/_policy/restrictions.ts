import { type DestinationList, parseList } from "../../internal/destination_list.ts";
import { NetworkError } from "../../internal/errors.ts";
import { canonicalHost, reachedHost } from "../../internal/hosts.ts";
import { isHostName } from "../../internal/names.ts";
import { printable } from "../../internal/text.ts";
import type { DialOptions, NameVerdict } from "../../stack/mod.ts";

/**
 * Lists that narrow where a guest may go. An entry is a name, a `*.suffix`, an address or a CIDR
 * block, with an optional `:port` or `:first-last`.
 */
export interface DestinationLists {
  /** If given, nothing else may be reached or looked up. An empty list permits nothing. */
  only?: readonly string[];
  /** What may not be reached, whatever the other lists say. */
  deny?: readonly string[];
}

/** What is judged. A ping has no port: it needs a grant on any port, and no denial of them all. */
export interface Destination {
  hostname: string;
  port?: number;
}

export type OnRefusal = DialOptions["onRefusal"];

/** Applies `only` and `deny`. */
export class Restrictions {
  readonly #only: DestinationList | undefined;
  readonly #deny: DestinationList;

  constructor({ only, deny = [] }: DestinationLists) {
    this.#only = only === undefined ? undefined : parseList("only", only);
    this.#deny = parseList("deny", deny);
  }

  /** Throws unless the lists permit `target` as it is spelt. Gives its canonical host. */
  check(target: Destination, onRefusal?: OnRefusal): string {
    const host = canonicalHost(target.hostname);
    if (!host) throw refuse(target, "malformed", "it is not a host name or address", onRefusal);
    this.checkDenied(host, target, onRefusal);
    if (this.#only && !this.#only.has(host, target.port)) {
      const subject = target.port === undefined ? "it" : `port ${target.port} there`;
      throw refuse(target, "only", `${subject} is not in the only list`, onRefusal);
    }
    return host;
  }

  /** Throws if `deny` covers `host`, which is the canonical host of `target` or an address of it. */
  checkDenied(host: string, target: Destination, onRefusal?: OnRefusal): void {
    const entry = this.#deny.find(host, target.port) ??
      this.#deny.find(reachedHost(host), target.port);
    if (!entry) return;
    throw refuse(target, `deny ${entry.text}`, `the deny list has ${entry.text}`, onRefusal);
  }

  /** As `Upstream.judgeName`. */
  judgeName(name: string): NameVerdict {
    const denied = this.#deny.coveringName(name).find(({ ports }) => !ports);
    if (denied) return { refusedBy: `deny ${denied.text}` };
    // What is no host name, such as "2.1", must not be taken for an address.
    const isListed = isHostName(name) && (this.#only ?? this.#deny).has(name);
    return this.#only && !isListed ? { refusedBy: "only" } : { needsStandIn: isListed };
  }
}

/** Reports that `rule` refuses `target`, and gives the error to throw. A ping is at port 0. */
export function refuse(
  { hostname, port = 0 }: Destination,
  rule: string,
  reason: string,
  onRefusal: OnRefusal,
): NetworkError {
  onRefusal?.({ hostname, port }, rule);
  return new NetworkError("blocked", `Cannot reach ${printable(hostname)}: ${reason}`);
}
