// The files that configure the host's lookups.

import { getServers } from "node:dns";
import { readFileSync, statSync } from "node:fs";
import { isIP } from "node:net";
import process from "node:process";
import type { Address } from "../../internal/streams.ts";

export const RESOLV_CONF = "/etc/resolv.conf";
export const HOSTS = process.platform === "win32"
  ? "C:\\Windows\\System32\\drivers\\etc\\hosts"
  : "/etc/hosts";
const DNS_PORT = 53;

/** What resolv.conf(5) says. */
export interface ResolverConfig {
  /** Each keeps its zone, if it has one. */
  servers: Address[];
  searchList: string[];
}

/** With no server named, the text means this machine. */
export function parseResolvConf(text: string): ResolverConfig {
  const lines = linesOf(text);
  const addresses = lines
    .filter(([keyword, address = ""]) => keyword === "nameserver" && isIP(address.split("%")[0]))
    .map(([, address]) => address);
  if (addresses.length === 0) addresses.push("127.0.0.1");
  const searches = lines.filter(([keyword]) => keyword === "search" || keyword === "domain");
  return {
    servers: addresses.map((hostname) => ({ hostname, port: DNS_PORT })),
    searchList: searches.at(-1)?.slice(1).filter((domain) => domain !== ".") ?? [],
  };
}

/** The addresses of each name, in lower case, in the text of a hosts(5) file. */
export function parseHosts(text: string): Map<string, string[]> {
  const hosts = new Map<string, string[]>();
  for (const [address, ...names] of linesOf(text.toLowerCase())) {
    if (!isIP(address)) continue;
    for (const name of names) hosts.set(name, [...hosts.get(name) ?? [], address]);
  }
  return hosts;
}

/** The host's present configuration. It is the same object until that changes. */
export const resolverConfig: () => ResolverConfig = following(
  RESOLV_CONF,
  parseResolvConf,
  // The runtime's own list never changes and drops zones, so it is only for hosts without the file.
  () => ({ servers: getServers().map(parseServer), searchList: [] }),
);

/** The host's present hosts file. */
export const hostsTable: () => Map<string, string[]> = following(
  HOSTS,
  parseHosts,
  () => new Map(),
);

/** Gives what the file at `path` says, and parses it again only when it has changed. */
function following<Content>(
  path: string,
  parse: (text: string) => Content,
  withoutFile: () => Content,
): () => Content {
  let last: { version: string; content: Content } | undefined;
  return () => {
    try {
      const { ino, size, mtimeMs } = statSync(path);
      const version = `${ino} ${size} ${mtimeMs}`;
      if (last?.version !== version) {
        last = { version, content: parse(readFileSync(path, "latin1")) };
      }
    } catch (error) {
      // Under Deno, a missing permission is the user's to mend, and the error says how.
      if ((error as Error).name === "NotCapable") throw error;
      if (last?.version !== "") last = { version: "", content: withoutFile() };
    }
    return last.content;
  };
}

/** The words of each line, without comments. */
function linesOf(text: string): string[][] {
  return text.split("\n").map((line) => line.replace(/[#;].*/s, "").trim().split(/\s+/));
}

/** Reads `address`, `ipv4:port` or `[ipv6]:port`. */
function parseServer(text: string): Address {
  const [, ipv4, ipv6, port = DNS_PORT] = /^(?:([\d.]+)|\[(.+)]):(\d+)$/.exec(text) ?? [];
  return { hostname: ipv4 ?? ipv6 ?? text, port: Number(port) };
}
