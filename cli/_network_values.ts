// Readers of the values that describe a network. Each throws on text that it cannot use.

import process from "node:process";
import { type Entry, isWithin, parseEntry, parsePorts } from "../internal/destination_list.ts";
import { canonicalHost } from "../internal/hosts.ts";
import { formatIpv4Address, isIpv4Address, parseIpv4Address } from "../ipv4/mod.ts";
import type { Address, Limits, Route } from "../mod.ts";
import { didYouMean } from "../internal/nearest.ts";
import { Expected } from "./_usage_error.ts";
import {
  duration,
  list,
  nonEmpty,
  pair,
  port,
  portOrAny,
  type Reader,
  size,
  wholeNumber,
} from "./_values.ts";

export interface WispServer {
  url: URL;
  credentials?: { username: string; password: string };
}

export type UpstreamKind = "fetch" | "direct" | WispServer;

export interface RouteChoice {
  /** Traffic that fits any of these takes the route. */
  matches: Pick<Route, "hostname" | "port" | "when">[];
  kind: UpstreamKind;
}

export type ResolverChoice =
  | { kind: "stand-in" | "system" }
  | { kind: "doh"; url: string }
  | { kind: "fixed"; address: string }
  | { kind: "udp"; server: Address };

export interface Subnet {
  block: Entry;
  /** The gateway's. */
  address: string;
  netmask: string;
}

export interface Publication {
  hostname?: string;
  port: number;
  /** Without one, the port leads to the guest that appeared last. */
  guestAddress?: string;
  guestPort: number;
  protocol: "tcp" | "udp";
}

const amount = wholeNumber(1, Number.MAX_SAFE_INTEGER);

const LIMITS: Record<keyof Limits, Reader<number>> = {
  maxMemorySize: size(),
  maxConnections: amount,
  maxHalfOpenConnections: amount,
  maxBacklog: amount,
  maxUdpFlows: amount,
  udpIdleMs: duration,
  connectTimeoutMs: duration,
  maxArpEntries: amount,
  maxLeases: amount,
  maxNames: amount,
  maxDnsQueries: amount,
  maxFragmentedPackets: amount,
  maxLinkQueueSize: size(),
};

export function limit(text: string): [name: string, value: number] {
  const [name, value] = pair("NAME=N", text);
  if (Object.hasOwn(LIMITS, name)) return [name, LIMITS[name as keyof Limits](value)];
  const names = Object.keys(LIMITS);
  const advice = didYouMean(name, names) || `. The limits are ${names.join(", ")}`;
  throw new Error(`There is no limit named ${name}${advice}`);
}

export function upstreamKind(text: string): UpstreamKind {
  if (text === "fetch" || text === "direct") return text;
  if (/^(ws|wisp)s?:/i.test(text)) return wispServer(text);
  const [scheme] = /^\w+:\/\//.exec(text) ?? [];
  const advice = scheme
    ? didYouMean(scheme, ["wisp://", "wisps://", "ws://", "wss://"])
    : didYouMean(text, ["fetch", "direct", "wisp://HOST"]);
  throw new Expected("fetch, direct or a Wisp server's URL", withoutPassword(text), advice);
}

function wispServer(text: string): WispServer {
  const href = text.replace(/^wisp/i, "ws"); // as v86 spells it
  if (!URL.canParse(href)) throw new Expected("a URL like wisp://HOST/", withoutPassword(text));
  const url = new URL(href);
  const [username, password] = [url.username, url.password].map(decodeURIComponent);
  url.username = url.password = "";
  return { url, credentials: password ? { username, password } : undefined };
}

function withoutPassword(url: string): string {
  return url.replace(/\/\/.*@/, "//");
}

/** A comma joins the matches of one route, as in `80,8080=fetch`, or else whole routes. */
export function routes(text: string): RouteChoice[] {
  // Only a comma that follows a plain kind can end a route, since a URL may hold one.
  return text.split(/(?<==(?:fetch|direct)), */).map((route) => {
    const [matches, kind] = pair("MATCH=KIND", route);
    return { matches: list(routeMatch)(matches), kind: upstreamKind(kind) };
  });
}

function routeMatch(text: string): RouteChoice["matches"][number] {
  if (/^\d+$/.test(text)) return { port: port(text) };
  const [first, last] = parsePorts(text) ?? [];
  if (first) return { when: ({ port }) => port >= first && port <= last! };
  if (parseEntry(text) && !/^[\d-]+$/.test(text)) return { hostname: text };
  throw new Expected("a port, a range of ports or a destination before =", text);
}

/** Addresses that mean something else to a guest: unset, loopback, stand-ins, and multicast. */
const NOT_FOR_GUESTS = ["0.0.0.0/8", "127.0.0.0/8", "198.18.0.0/15", "224.0.0.0/3"];

/** The gateway takes the block's first address, unless the text names another, as 10.0.2.2/24. */
export function subnet(text: string): Subnet {
  const [, first = "", length] = /^(.*)\/(\d+)$/.exec(text) ?? [];
  if (!isIpv4Address(first) || !(Number(length) >= 8 && Number(length) <= 30)) {
    throw new Expected("an IPv4 block of /8 to /30, such as 10.0.2.0/24", text);
  }
  const block = parseEntry(text)!;
  const reserved = NOT_FOR_GUESTS.map((text) => parseEntry(text)!)
    .find((other) => isWithin(block, other) || isWithin(other, block));
  if (reserved) throw new Error(`${text} overlaps ${reserved.text}, which guests cannot use`);
  const hostMask = 2 ** (32 - Number(length)) - 1;
  const given = parseIpv4Address(first);
  if ((given & hostMask) === hostMask) throw new Error(`${first} is the broadcast address`);
  return {
    block,
    address: formatIpv4Address(given & hostMask ? given : given + 1),
    netmask: formatIpv4Address(~hostMask >>> 0),
  };
}

/** Marks the URL of a `guestwire cors-proxy`. No other proxy could be fetched at such a scheme. */
const OWN_PROXY = /^guestwire\+/i;

export function corsProxy(text: string): { url: string; isOurs: boolean } {
  return { url: url(text.replace(OWN_PROXY, "")), isOurs: OWN_PROXY.test(text) };
}

export function resolver(text: string): ResolverChoice {
  if (text === "stand-in" || text === "system") return { kind: text };
  if (/^https?:\/\//.test(text)) return { kind: "doh", url: url(text) };
  if (isIpv4Address(text)) return { kind: "fixed", address: text };
  if (/^[\d.]+$/.test(text)) throw new Error(`'${text}' is not an IPv4 address`);
  const [, hostname, portText = "53"] = /^udp:\/\/([^:/]+)(?::(\d+))?\/?$/.exec(text) ?? [];
  if (hostname) return { kind: "udp", server: { hostname, port: port(portText) } };
  const advice = didYouMean(text, ["stand-in", "system", ...serverMeantBy(text)]);
  throw new Expected("stand-in, system, udp://IP, a DoH URL or an address", text, advice);
}

function serverMeantBy(text: string): string[] {
  const [server] = /(\d+\.){3}\d+(:\d+)?/.exec(text) ?? [];
  return server ? [`udp://${server}`] : [];
}

export function url(text: string): string {
  if (URL.canParse(text)) return text;
  throw new Expected("a URL", withoutPassword(text));
}

const PUBLICATION = /^(?:\[?(.+?)\]?:)?(\d+):(?:(\d+\.[\d.]+|\[.+\]):)?(\d+)(?:\/(tcp|udp))?$/;

export function publication(text: string): Publication {
  const match = PUBLICATION.exec(text);
  if (!match) {
    throw new Expected("HOSTPORT:GUESTPORT, with any ADDRESS: before either, and /udp", text);
  }
  const [, hostname, hostPort, guest, guestPort, protocol] = match;
  return {
    hostname,
    port: portOrAny(hostPort),
    guestAddress: guest && guestAddress(guest),
    guestPort: port(guestPort),
    protocol: protocol === "udp" ? "udp" : "tcp",
  };
}

function guestAddress(text: string): string {
  const address = (text.startsWith("[") || isIpv4Address(text)) && canonicalHost(text);
  if (address) return address;
  throw new Expected("a guest's IP address before its port", text);
}

export function lease(text: string): [mac: string, address: string] {
  return pair("MAC=ADDRESS", text);
}

const FIRMWARE = ["bios", "uefi", "http", "ipxe"];

/** A firmware is named, or numbered as an architecture (RFC 4578 §2.1), or else it is `"any"`. */
export function bootFiles(text: string): [firmware: string, name: string][] {
  // Other commas belong to a name.
  return text.split(/,(?=\w+=)/).map((file) => {
    const [, firmware, name] = /^(\w+)=(.*)$/.exec(file) ?? [];
    if (firmware === undefined) return ["any", nonEmpty(file)];
    if (FIRMWARE.includes(firmware) || /^\d+$/.test(firmware)) return [firmware, nonEmpty(name)];
    const advice = didYouMean(firmware, FIRMWARE);
    throw new Expected(`${FIRMWARE.join(", ")} or a number before =`, firmware, advice);
  });
}

export function deviceName(text: string): string {
  if (/^[\w.-]{1,15}$/.test(text)) return text;
  throw new Expected("a name of 1 to 15 plain characters", text);
}

/** A longer path does not fit in a socket's address, and some runtimes cut it without a word. */
const MAX_SOCKET_PATH_SIZE = process.platform === "linux" ? 107 : 103;

export function socketPath(text: string): string {
  // Node would take a bare number for a TCP port.
  const path = Number.isNaN(Number(nonEmpty(text))) ? text : `./${text}`;
  if (new TextEncoder().encode(path).length <= MAX_SOCKET_PATH_SIZE) return path;
  throw new Expected(`a path of at most ${MAX_SOCKET_PATH_SIZE} bytes`, text);
}
