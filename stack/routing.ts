import { checkRange, NetworkError } from "../internal/errors.ts";
import { matchesName, plainName } from "../internal/names.ts";
import type { Address } from "../internal/streams.ts";
import { printable } from "../internal/text.ts";
import type { Upstream } from "./upstream.ts";

/** Sends some traffic to one upstream. Every condition that is given must hold. */
export interface Route {
  /** Where the traffic goes. */
  upstream: Upstream;
  /** The target's port, or any of several. */
  port?: number | readonly number[];
  /** The target's name or address, or `*.suffix` for every name below a domain; or any of several. */
  hostname?: string | readonly string[];
  /** Only TCP, or only UDP. */
  protocol?: "tcp" | "udp";
  /** Any other condition. */
  when?: (target: Address, protocol: "tcp" | "udp") => boolean;
}

/**
 * Combines upstreams. The first route that matches takes a connection, whether or not it can
 * open it; `fallback` takes the rest. Closing the result closes them all.
 */
export function routeUpstream(routes: readonly Route[], fallback?: Upstream): Required<Upstream> {
  const table = [...routes, ...fallback ? [{ upstream: fallback }] : []]
    .map((route) => ({ upstream: route.upstream, matches: matcher(route) }));

  function choose(target: Address, protocol: "tcp" | "udp"): Upstream {
    const route = table.find(({ matches }) => matches(target, protocol));
    if (route) return route.upstream;
    throw new NetworkError("unreachable", `No route to ${describe(target)}`);
  }

  return {
    connect: async (target, options) => await choose(target, "tcp").connect(target, options),
    async connectUdp(target, options) {
      const upstream = choose(target, "udp");
      if (upstream.connectUdp) return await upstream.connectUdp(target, options);
      throw new NetworkError("refused", `The route to ${describe(target)} carries no UDP`);
    },
    close() {
      for (const upstream of new Set(table.map(({ upstream }) => upstream))) upstream.close?.();
    },
  };
}

function matcher({ port, hostname, protocol: only, when }: Route): NonNullable<Route["when"]> {
  const ports = [port ?? []].flat().map((port) => checkRange("port", port, 1, 0xffff));
  const patterns = [hostname ?? []].flat().map(plainName);
  const bad = patterns.find((pattern) => !/^(\*\.)?[^*/]+$/.test(pattern));
  if (bad !== undefined) throw new TypeError(`Cannot route "${bad}": expected a name or *.suffix`);

  return (target, protocol) => {
    const name = plainName(target.hostname);
    return (only ?? protocol) === protocol &&
      (port === undefined || ports.includes(target.port)) &&
      (hostname === undefined || patterns.some((pattern) => matchesName(pattern, name))) &&
      (!when || when(target, protocol));
  };
}

function describe({ hostname, port }: Address): string {
  return `${printable(hostname)} port ${port}`;
}
