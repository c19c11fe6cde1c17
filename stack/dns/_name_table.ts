import { checkRange } from "../../internal/checks.ts";
import { LruTable } from "../../internal/lru_table.ts";
import { isHostName } from "../../internal/names.ts";
import { formatIpv4Address, isIpv4Address, parseIpv4Address } from "../../ipv4/mod.ts";
import { Tally } from "../_tally.ts";

/** 198.18.0.0/15, which RFC 2544 keeps off the Internet. */
const FIRST_ADDRESS = 0xc612_0000;
const ADDRESSES = 0x2_0000;

/** How many of a link's latest names are safe from other links' lookups, at most. */
const MAX_RECENT_NAMES = 256;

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
  readonly #counter: () => number;
  /** The state of the default counter. */
  #count = 0;
  readonly #names: LruTable<number, string>;
  readonly #addresses = new Map<string, number>();
  /** The addresses that each link asked for last, each with the release of its pin. */
  readonly #recent = new Map<object, LruTable<number, () => void>>();
  readonly #pins = new Tally<number>();

  constructor({ maxNames, inUse, counter }: NameTableOptions) {
    this.#maxNames = checkRange("maxNames", maxNames, 1, ADDRESSES / 2);
    this.#inUse = inUse;
    this.#counter = counter ?? (() => this.#count++);
    this.#names = new LruTable({
      capacity: maxNames,
      isPinned: (_, address) => this.#pins.count(address) > 0 || inUse(address),
      onEvict: (name) => this.#addresses.delete(name),
    });
  }

  /** The name's address, new if need be; `undefined` if the table is full of names in use. */
  addressOf(name: string, asker?: object): number | undefined {
    name = name.toLowerCase();
    const address = this.#addresses.get(name) ?? this.#nextAddress();
    if (address === undefined || !this.#put(address, name)) return;
    if (asker) this.#pin(address, asker);
    return address;
  }

  nameOf(address: number): string | undefined {
    return this.#names.use(address);
  }

  /** Unpins the names of an asker. */
  forget(asker: object): void {
    for (const unpin of this.#recent.get(asker)?.values() ?? []) unpin();
    this.#recent.delete(asker);
  }

  /** The entries, least recently used first. */
  save(): [name: string, address: string][] {
    return Array.from(this.#names, ([address, name]) => [name, formatIpv4Address(address)]);
  }

  /** Replaces the entries by saved ones, or by the most recent of them if there are too many. */
  restore(entries: unknown): void {
    const saved = parseEntries(entries);
    this.#addresses.clear();
    this.#names.clear();
    for (const [, address] of saved) {
      this.#count = Math.max(this.#count, address - FIRST_ADDRESS + 1);
    }
    for (const [name, address] of saved.slice(-this.#maxNames)) this.#put(address, name);
  }

  #put(address: number, name: string): boolean {
    if (!this.#names.put(address, name)) {
      // Recent lookups alone must not lock out a new name.
      for (const asker of this.#recent.keys()) this.forget(asker);
      if (!this.#names.put(address, name)) return false;
    }
    this.#addresses.set(name, address);
    return true;
  }

  #pin(address: number, asker: object): void {
    const capacity = Math.min(MAX_RECENT_NAMES, this.#maxNames / 4);
    const recent = this.#recent.get(asker) ??
      new LruTable({ capacity, onEvict: (unpin) => unpin() });
    this.#recent.set(asker, recent);
    recent.put(address, recent.get(address) ?? this.#pins.hold(address));
  }

  /** Guests cache answers, so an address comes round again only after the rest of the block. */
  #nextAddress(): number | undefined {
    for (let left = ADDRESSES; left > 0; left--) {
      const address = FIRST_ADDRESS + (this.#counter() & (ADDRESSES - 1));
      if (isUsable(address) && !this.#names.has(address) && !this.#inUse(address)) return address;
    }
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
