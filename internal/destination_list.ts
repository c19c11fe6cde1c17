// The one matcher of destinations, for the policy's lists and for routes.

import { bitsOf, canonicalHost, isAddress, translatedHost } from "./hosts.ts";
import { plainName } from "./names.ts";
import { printable } from "./text.ts";

/** A name, `*.suffix` or block, on some ports or on all. */
export interface Entry {
  /** As the user wrote it. */
  text: string;
  /** A plain name or `*.suffix`, or a block's width and leading bits, as in `32/00001010`. */
  key: string;
  ports?: PortRange;
}

export type PortRange = [first: number, last: number];

/** Ports follow a name, an IPv4 address, a prefix length or brackets, but no bare IPv6 address. */
const WITH_PORTS = /^([^:]*|.*\/\d+|\[.*\]):([\d-]+)$/;

/** No domain is longer (RFC 1035 §2.3.4), and a client may send a name of any length. */
const MAX_SUFFIX_LENGTH = 255;

/** Entries, indexed so that a blocklist of any length costs a guest's connection the same. */
export class DestinationList {
  readonly #byKey = new Map<string, Entry[]>();

  constructor(entries: Iterable<Entry>) {
    for (const entry of entries) {
      const others = this.#byKey.get(entry.key);
      if (others) others.push(entry);
      else this.#byKey.set(entry.key, [entry]);
    }
  }

  /** The entries that cover a canonical `host` on whichever port, the narrowest first. */
  covering(host: string): Entry[] {
    if (this.#byKey.size === 0) return [];
    if (!isAddress(host)) return this.coveringName(plainName(host));
    const translated = translatedHost(host);
    const spellings = translated === host ? [host] : [translated, host];
    return this.#entriesAt(spellings.flatMap(blocksAround));
  }

  /** The same for a plain name, which may be any text that a guest looks up. */
  coveringName(name: string): Entry[] {
    const end = name.slice(-MAX_SUFFIX_LENGTH);
    const suffixes = [...end.matchAll(/\./g)].map(({ index }) => `*${end.slice(index)}`);
    return this.#entriesAt(name.includes("/") ? suffixes : [name, ...suffixes]);
  }

  /** An entry that covers a canonical `host` on `port`; with no port, on all of them. */
  find(host: string, port?: number): Entry | undefined {
    return this.covering(host).find((entry) => coversPort(entry, port));
  }

  /** Whether an entry covers a canonical `host` on `port`; with no port, on any. */
  has(host: string, port?: number): boolean {
    return this.covering(host).some((entry) => port === undefined || coversPort(entry, port));
  }

  #entriesAt(keys: string[]): Entry[] {
    return keys.flatMap((key) => this.#byKey.get(key) ?? []);
  }
}

/** Reads the list that the option called `option` holds. */
export function parseList(option: string, texts: readonly string[]): DestinationList {
  if (!Array.isArray(texts)) throw new TypeError(`${option} must be an array of destinations`);
  return new DestinationList(texts.map((text) => readEntry(option, text)));
}

/** Reads an entry of the option called `option`, or throws. */
export function readEntry(option: string, text: string): Entry {
  const entry = typeof text === "string" && parseEntry(text);
  if (entry) return entry;
  throw new TypeError(
    `Cannot use "${printable(String(text))}" in ${option}: ` +
      "expected a name, *.suffix, address or CIDR block, and any :port or :first-last",
  );
}

export function parseEntry(text: string): Entry | undefined {
  const [, hosts = text, portsText] = WITH_PORTS.exec(text) ?? [];
  const key = blockKey(hosts.replace(/^\[(.*)\]$/, "$1")) ?? nameKey(hosts);
  const ports = parsePorts(portsText ?? "1-65535");
  if (!key || !ports) return;
  return ports[0] === 1 && ports[1] === 0xffff ? { text, key } : { text, key, ports };
}

/** Reads `80` or `8000-8999`. */
export function parsePorts(text: string): PortRange | undefined {
  const [, start, end = start] = /^(\d+)(?:-(\d+))?$/.exec(text) ?? [];
  const [first, last] = [Number(start), Number(end)];
  if (first >= 1 && first <= last && last <= 0xffff) return [first, last];
}

export function isBlock({ key }: Entry): boolean {
  return key.includes("/");
}

/** Whether every address of the entry `inner` lies in the block `outer`. */
export function isWithin(inner: Entry, outer: Entry): boolean {
  return inner.key.startsWith(outer.key);
}

function coversPort({ ports }: Entry, port = NaN): boolean {
  return !ports || (port >= ports[0] && port <= ports[1]);
}

function nameKey(text: string): string | undefined {
  const wildcard = text.startsWith("*.") ? "*." : "";
  const name = canonicalHost(text.slice(wildcard.length));
  if (name && !isAddress(name)) return wildcard + plainName(name);
}

function blockKey(text: string): string | undefined {
  const [, first = "", prefixLength] = /^([^/]*)(?:\/(\d+))?$/.exec(text) ?? [];
  const host = /:|^[\d.]+$/.test(first) && canonicalHost(first);
  const isIpv6Text = first.includes(":");
  // Only plain dotted quads: "10.1/16" would otherwise mean 10.0.0.1/16.
  if (!host || !isAddress(host) || (!isIpv6Text && host !== first)) return;
  const textWidth = isIpv6Text ? 128 : 32;
  const hostBits = textWidth - Number(prefixLength ?? textWidth);
  // A block stays as it is written, or NAT64's prefix would stand for all of IPv4.
  const bits = bitsOf(hostBits === 0 ? translatedHost(host) : host);
  if (hostBits < 0 || hostBits > bits.length) return;
  return `${bits.length}/${bits.slice(0, bits.length - hostBits)}`;
}

/** The keys of all the blocks that hold `address`, the narrowest first. */
function blocksAround(address: string): string[] {
  const bits = bitsOf(address);
  const key = `${bits.length}/${bits}`;
  return Array.from({ length: bits.length + 1 }, (_, cut) => key.slice(0, key.length - cut));
}
