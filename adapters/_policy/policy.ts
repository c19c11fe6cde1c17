import { NetworkError } from "../../internal/errors.ts";
import { matchesName, plainName } from "../../internal/names.ts";
import { printable } from "../../internal/text.ts";
import { type Block, isInBlock, parseBlock } from "./blocks.ts";
import { addressOf, canonicalHost } from "./host.ts";
import { type Lookup, resolve } from "./lookup.ts";
import { isPublic } from "./public_addresses.ts";

const LOCALHOST = /(^|\.)localhost(\.localdomain)?$/;
const LOCAL_NETWORK = /\.(local|localdomain|internal|home\.arpa)$/;

/** Which destinations a guest may reach: public ones, and those that the user allows. */
export class DestinationPolicy {
  readonly #blocks: Block[] = [];
  readonly #patterns: string[] = [];

  /** Takes addresses, CIDR blocks, names and `*.suffix` patterns. */
  constructor(allow: readonly string[] = []) {
    for (const entry of allow) {
      const wildcard = entry.startsWith("*.") ? "*." : "";
      const host = canonicalHost(entry.slice(wildcard.length));
      const block = parseBlock(entry);
      if (block) this.#blocks.push(block);
      else if (host && !addressOf(host)) this.#patterns.push(wildcard + plainName(host));
      else {
        throw new TypeError(
          `Cannot allow "${printable(entry)}": expected an address, CIDR or name`,
        );
      }
    }
  }

  /** Whether an entry names `name`, given in lower case. Such a name may have any address. */
  allowsName(name: string): boolean {
    return this.#patterns.some((pattern) => matchesName(pattern, name));
  }

  /** Gives the addresses that may be dialled for `hostname`: none, for a name with no `lookup`. */
  async check(hostname: string, lookup?: Lookup): Promise<string[]> {
    const host = canonicalHost(hostname);
    if (!host) throw blocked(hostname, "it is not a host name or address");
    const name = plainName(host);
    const trusted = this.allowsName(name);
    const permits = (address: string) => trusted || this.#permits(address);
    const refuse = (what: string) =>
      blocked(
        hostname,
        `${what} is not public; permit it with --allow ${what} or the allow option`,
      );

    if (addressOf(host)) {
      if (permits(host)) return [host];
      throw refuse(host);
    }
    if (LOCALHOST.test(name)) {
      // RFC 6761 §6.3: these names mean loopback, whatever a resolver says.
      const addresses = ["127.0.0.1", "::1"].filter(permits);
      if (addresses.length > 0) return addresses;
      throw refuse(name);
    }
    if (!lookup) {
      if (trusted || !LOCAL_NETWORK.test(name)) return [];
      throw refuse(name);
    }
    // One bad address refuses the name, because fetch chooses among them by itself.
    const addresses = await resolve(host, lookup);
    const refused = addresses.find((address) => !permits(address));
    if (refused) throw refuse(refused);
    return addresses;
  }

  #permits(host: string): boolean {
    const address = addressOf(host)!;
    return this.#blocks.some((block) => isInBlock(address, block)) || isPublic(address);
  }
}

function blocked(hostname: string, reason: string): NetworkError {
  return new NetworkError("blocked", `Cannot reach ${printable(hostname)}: ${reason}`);
}
