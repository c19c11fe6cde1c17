import { checkRange } from "../../internal/checks.ts";
import { isHostName } from "../../internal/names.ts";
import { formatIpv4Address, isIpv4Address, parseIpv4Address } from "../../ipv4/mod.ts";

/** 198.18.0.0/15, which RFC 2544 keeps off the Internet. */
const FIRST_ADDRESS = 0xc612_0000;
const ADDRESSES = 0x2_0000;

/** How many of a link's latest names are safe from other links' lookups. */
const MAX_RECENT_NAMES = 256;
/** A lookup passes over at most this many names in search of room. The next goes on from there. */
const MAX_PASSED_OVER = 512;

/** Whether `address` lies in the block that stands in for names. */
export function isStandIn(address: number): boolean {
  return address >= FIRST_ADDRESS && address < FIRST_ADDRESS + ADDRESSES;
}

export interface NameTableOptions {
  maxNames: number;
  /** Whether a connection or a listener depends on a stand-in. */
  inUse(address: number): boolean;
  /** As `GatewayOptions.standInCounter`. */
  counter?: () => number;
}

/** Gives names stand-in addresses, so that the upstream can be told the name that a guest meant. */
export class NameTable {
  readonly #maxNames: number;
  readonly #inUse: (address: number) => boolean;
  /** Least recently used first. */
  readonly #addresses = new Map<string, number>();
  readonly #names = new Map<number, string>();
  /** The addresses that each link asked for last, oldest first, and how many links have each. */
  readonly #recent = new Map<object, Set<number>>();
  readonly #askerCounts = new Map<number, number>();
  readonly #counter: () => number;
  /** The state of the default counter. */
  #count = 0;

  constructor({ maxNames, inUse, counter }: NameTableOptions) {
    this.#maxNames = checkRange("maxNames", maxNames, 1, ADDRESSES / 2);
    this.#inUse = inUse;
    this.#counter = counter ?? (() => this.#count++);
  }

  get size(): number {
    return this.#names.size;
  }

  /** The name's address, new if need be; `undefined` if the table is full of names in use. */
  addressOf(name: string, asker?: object): number | undefined {
    name = name.toLowerCase();
    const recent = asker && this.#makeRecentRoom(asker);
    const address = this.#addresses.get(name) ?? this.#allocate();
    if (address === undefined) return;
    this.#use(name, address);
    if (recent && !recent.delete(address)) this.#countAskers(address, 1);
    recent?.add(address);
    return address;
  }

  /** Stops favouring the names of an asker that is gone. */
  forget(asker: object): void {
    for (const address of this.#recent.get(asker) ?? []) this.#countAskers(address, -1);
    this.#recent.delete(asker);
  }

  /** The name's address if it has one, without counting that as a use. */
  peek(name: string): number | undefined {
    return this.#addresses.get(name);
  }

  nameOf(address: number): string | undefined {
    const name = this.#names.get(address);
    if (name !== undefined) this.#use(name, address);
    return name;
  }

  /** The entries, least recently used first. */
  save(): [name: string, address: string][] {
    return Array.from(this.#addresses, ([name, address]) => [name, formatIpv4Address(address)]);
  }

  /** Replaces the entries by saved ones, or by the most recent of them if there are too many. */
  restore(entries: unknown): void {
    const saved = parseEntries(entries);
    this.#addresses.clear();
    this.#names.clear();
    for (const [, address] of saved) {
      this.#count = Math.max(this.#count, address - FIRST_ADDRESS + 1);
    }
    for (const [name, address] of saved.slice(-this.#maxNames)) this.#use(name, address);
  }

  #use(name: string, address: number): void {
    this.#addresses.delete(name);
    this.#addresses.set(name, address);
    this.#names.set(address, name);
  }

  /** The asker's recent addresses, with room for one more within its share of the table. */
  #makeRecentRoom(asker: object): Set<number> {
    const recent = this.#recent.get(asker) ?? new Set();
    this.#recent.set(asker, recent);
    // One share stays free for the next link to come.
    const share = Math.min(MAX_RECENT_NAMES, this.#maxNames / (this.#recent.size + 1));
    for (const oldest of recent) {
      if (recent.size + 1 <= share) break;
      recent.delete(oldest);
      this.#countAskers(oldest, -1);
    }
    return recent;
  }

  #countAskers(address: number, step: number): void {
    const count = (this.#askerCounts.get(address) ?? 0) + step;
    if (count > 0) this.#askerCounts.set(address, count);
    else this.#askerCounts.delete(address);
  }

  #allocate(): number | undefined {
    const isWanted = (address: number) => this.#askerCounts.has(address) || this.#inUse(address);
    const hasRoom = this.size < this.#maxNames ||
      this.#evict(isWanted, MAX_PASSED_OVER) ||
      this.#evict(this.#inUse, MAX_PASSED_OVER);
    if (!hasRoom) return;
    // Guests cache answers, so an address comes round again only after the rest of the block.
    for (let left = ADDRESSES; left > 0; left--) {
      const address = FIRST_ADDRESS + (this.#counter() & (ADDRESSES - 1));
      if (isUsable(address) && !this.#names.has(address) && !this.#inUse(address)) return address;
    }
  }

  /** Drops the least recently used name that need not be kept. Those passed over count as used. */
  #evict(mustKeep: (address: number) => boolean, maxTries: number): boolean {
    let left = Math.min(this.size, maxTries);
    for (const [name, address] of this.#addresses) {
      if (left-- === 0) break;
      if (mustKeep(address)) this.#use(name, address);
      else {
        this.#addresses.delete(name);
        this.#names.delete(address);
        return true;
      }
    }
    return false;
  }
}

/** Old guests take an address that ends in 0 or 255 for a class C broadcast. */
function isUsable(address: number): boolean {
  const lastOctet = address & 255;
  return lastOctet !== 0 && lastOctet !== 255;
}

function parseEntries(entries: unknown): [name: string, address: number][] {
  if (!Array.isArray(entries)) throw new TypeError("Cannot restore names: not a list");
  const seen = new Set<string>();
  return Array.from(entries, (entry: unknown, index) => {
    const [name, address]: unknown[] = Array.isArray(entry) ? entry : [];
    const isName = typeof name === "string" && isHostName(name);
    const isAddress = typeof address === "string" && isIpv4Address(address) &&
      isStandIn(parseIpv4Address(address));
    if (!isName || !isAddress || seen.has(name.toLowerCase()) || seen.has(address)) {
      throw new TypeError(`Cannot restore names: entry ${index} is damaged or repeated`);
    }
    seen.add(name.toLowerCase()).add(address);
    return [name.toLowerCase(), parseIpv4Address(address)];
  });
}
