import { matchesName, plainName } from "../../internal/names.ts";
import { printable } from "../../internal/text.ts";
import { type Block, isInBlock, parseBlock } from "./blocks.ts";
import { addressOf, canonicalHost } from "./host.ts";

/** A name, `*.suffix` or block, on one port or on all. */
export interface Entry {
  /** As the user wrote it. */
  text: string;
  pattern?: string;
  block?: Block;
  port?: number;
}

/** A port follows a name, an IPv4 address, a prefix length or brackets, but no bare IPv6 address. */
const WITH_PORT = /^([^:]*|.*\/\d+|\[.*\]):(\d{1,5})$/;

/** Reads the list that the option called `option` holds. */
export function parseList(option: string, texts: readonly string[]): Entry[] {
  if (!Array.isArray(texts)) throw new TypeError(`${option} must be an array of destinations`);
  return texts.map((text) => {
    const entry = typeof text === "string" && parseEntry(text);
    if (entry) return entry;
    throw new TypeError(
      `Cannot use "${printable(String(text))}" in ${option}: ` +
        "expected a name, *.suffix, address or CIDR block, and any :port",
    );
  });
}

/** The entries that cover a canonical `host`, on whichever port. */
export function entriesFor(list: Entry[], host: string): Entry[] {
  const address = addressOf(host);
  if (address) return list.filter(({ block }) => block && isInBlock(address, block));
  const name = plainName(host);
  return list.filter(({ pattern }) => pattern && matchesName(pattern, name));
}

/** The first entry that covers a canonical `host` on `port`; with no port, on all of them. */
export function findEntry(list: Entry[], host: string, port?: number): Entry | undefined {
  return entriesFor(list, host).find((entry) => entry.port === undefined || entry.port === port);
}

function parseEntry(text: string): Entry | undefined {
  const [, hosts = text, portText] = WITH_PORT.exec(text) ?? [];
  const port = portText ? Number(portText) : undefined;
  if (port === 0 || port! > 0xffff) return;
  const block = parseBlock(hosts.replace(/^\[(.*)\]$/, "$1"));
  if (block) return { text, block, port };
  const wildcard = hosts.startsWith("*.") ? "*." : "";
  const name = canonicalHost(hosts.slice(wildcard.length));
  if (name && !addressOf(name)) return { text, pattern: wildcard + plainName(name), port };
}
