import { checkList, checkOptions, checkRange, checkText, checkType } from "../internal/checks.ts";
import {
  DestinationList,
  type Entry,
  parseEntry,
  readEntry,
} from "../internal/destination_list.ts";
import { NetworkError } from "../internal/errors.ts";
import { canonicalHost, reachedHost } from "../internal/hosts.ts";
import { plainName } from "../internal/names.ts";
import type { Address } from "../internal/streams.ts";
import { printable } from "../internal/text.ts";
import type { Upstream } from "./upstream.ts";

/** Sends some traffic to one upstream. Every condition that is given must hold. */
export interface Route {
  /** Where the traffic goes. */
  upstream: Upstream;
  /** The target's port, or any of several. */
  port?: number | readonly number[];
  /**
   * A name, `*.suffix`, address or CIDR block, with an optional `:port` or `:first-last`, as in the
   * policy's lists; or any of several.
   */
  hostname?: string | readonly string[];
  /** Only TCP, or only UDP. */
  protocol?: "tcp" | "udp";
  /** Any other condition. */
  when?: (target: Address, protocol: "tcp" | "udp") => boolean;
}

const ROUTE_TYPES = {
  upstream: "any",
  port: "any",
  hostname: "any",
  protocol: "any",
  when: "function",
} as const;

/**
 * Combines upstreams. The first route that matches takes a connection, whether or not it can
 * open it; `fallback` takes the rest. Closing the result closes them all.
 */
export function routeUpstream(
  routes: readonly Route[],
  fallback?: Upstream,
): Required<Upstream> {
  const all = [...checkList(routes, "routes"), ...fallback ? [{ upstream: fallback }] : []];
  const table = all.map((route) => {
    checkType(route?.upstream?.connect, "A route's upstream.connect", "function");
    checkOptions(route, ROUTE_TYPES);
    return { upstream: route.upstream, ...conditionsOf(route) };
  });

  function choose(target: Address, protocol: "tcp" | "udp"): Upstream {
    const route = table.find(({ matches }) => matches(target, protocol));
    if (route) return route.upstream;
    throw new NetworkError("unreachable", `No route to ${describe(target)}`);
  }

  /** The routes that could take some connection to `hostname`. */
  function routesTo(hostname: string) {
    const found = table.filter(({ takesSome }) => takesSome(hostname));
    const last = found.findIndex(({ takesAll }) => takesAll(hostname));
    return last < 0 ? found : found.slice(0, last + 1);
  }

  return {
    connect: async (target, options) => await choose(target, "tcp").connect(target, options),
    async connectUdp(target, options) {
      const upstream = choose(target, "udp");
      if (upstream.connectUdp) return await upstream.connectUdp(target, options);
      throw new NetworkError("refused", `The route to ${describe(target)} carries no UDP`);
    },
    carriesUdp(target) {
      const upstream = table.find(({ matches }) => matches(target, "udp"))?.upstream;
      return !!upstream?.connectUdp && (upstream.carriesUdp?.(target) ?? true);
    },
    async ping(hostname, options) {
      // A ping has no port, so it goes where the host's other ports go.
      const route = routesTo(hostname).pop();
      if (!route) throw new NetworkError("unreachable", `No route to ${printable(hostname)}`);
      await route.upstream.ping?.(hostname, options);
    },
    judgeName(name) {
      const verdicts = routesTo(name).map(({ upstream }) => upstream.judgeName?.(name) ?? {});
      if (verdicts.every(({ refusedBy }) => refusedBy)) return verdicts[0] ?? {};
      // A route that refuses the name can do so only if it is dialled by that name.
      return {
        needsStandIn: verdicts.some((verdict) => verdict.needsStandIn || verdict.refusedBy),
      };
    },
    close() {
      for (const upstream of new Set(table.map(({ upstream }) => upstream))) upstream.close?.();
    },
  };
}

function conditionsOf({ port, hostname, protocol: only, when }: Route) {
  const ports = new Set([port ?? []].flat().map((port) => checkRange("port", port, 1, 0xffff)));
  const list = new DestinationList([hostname ?? []].flat().map(entryOf));
  if (only !== undefined && only !== "tcp" && only !== "udp") {
    throw new TypeError('protocol must be "tcp" or "udp"');
  }

  /** Whether `hostname` covers `text` by the given test of the list. */
  function covers(text: string, test: "has" | "find", port?: number): boolean {
    if (hostname === undefined) return true;
    // A zone says which link an IPv6 address is on, and is no part of the address.
    const host = canonicalHost(text.replace(/(:.*)%[^\]]*/, "$1"));
    if (!host) return list.coveringName(plainName(text)).some(({ ports }) => !ports);
    return !!(list[test](host, port) || list[test](reachedHost(host), port));
  }

  return {
    takesSome: (host: string) => covers(host, "has"),
    takesAll: (host: string) => port === undefined && !only && !when && covers(host, "find"),
    matches: (target: Address, protocol: "tcp" | "udp") =>
      (only ?? protocol) === protocol &&
      (port === undefined || ports.has(target.port)) &&
      covers(target.hostname, "has", target.port) &&
      (!when || when(target, protocol)),
  };
}

/** An upstream of the user's own may go by names that no host could have, such as `db+replica`. */
function entryOf(text: string): Entry {
  const isOwnName = /^(\*\.)?[^*/:]+$/.test(checkText(text, "hostname")) && !parseEntry(text);
  if (!isOwnName) return readEntry("a route's hostname", text);
  // A list refuses a short address such as "127.1", which a route takes in its full form.
  return parseEntry(canonicalHost(text) ?? "") ?? { text, key: plainName(text) };
}

function describe({ hostname, port }: Address): string {
  return `${printable(hostname)} port ${port}`;
}
