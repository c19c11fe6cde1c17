import { checkList, checkRange, checkText, checkType } from "../internal/checks.ts";
import { NetworkError } from "../internal/errors.ts";
import { matchesName, plainName } from "../internal/names.ts";
import type { Address } from "../internal/streams.ts";
import { printable } from "../internal/text.ts";
import type { NameVerdict, Upstream } from "./upstream.ts";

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
export function routeUpstream(
  routes: readonly Route[],
  fallback?: Upstream,
): Required<Omit<Upstream, "ping">> {
  const all = [...checkList(routes, "routes"), ...fallback ? [{ upstream: fallback }] : []];
  const table = all.map((route) => {
    checkType(route?.upstream?.connect, "A route's upstream.connect", "function");
    return { upstream: route.upstream, ...conditionsOf(route) };
  });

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
    carriesUdp(target) {
      const upstream = table.find(({ matches }) => matches(target, "udp"))?.upstream;
      return !!upstream?.connectUdp && (upstream.carriesUdp?.(target) ?? true);
    },
    judgeName(name) {
      const verdicts: NameVerdict[] = [];
      for (const { upstream, takesName, isByNameAlone } of table) {
        if (!takesName(name)) continue;
        verdicts.push(upstream.judgeName?.(name) ?? {});
        if (isByNameAlone) break;
      }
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
  const ports = [port ?? []].flat().map((port) => checkRange("port", port, 1, 0xffff));
  const patterns = [hostname ?? []].flat().map((name) => plainName(checkText(name, "hostname")));
  if (when !== undefined) checkType(when, "when", "function");
  if (only !== undefined && only !== "tcp" && only !== "udp") {
    throw new TypeError('protocol must be "tcp" or "udp"');
  }
  // One colon puts a port after a name. An IPv6 address has more.
  const bad = patterns.find((pattern) => !/^(?![^:]*:\d+$)(\*\.)?[^*/]+$/.test(pattern));
  if (bad !== undefined) throw new TypeError(`Cannot route "${bad}": expected a name or *.suffix`);

  const takesName = (name: string) =>
    hostname === undefined || patterns.some((pattern) => matchesName(pattern, name));
  const matches = (target: Address, protocol: "tcp" | "udp") =>
    (only ?? protocol) === protocol &&
    (port === undefined || ports.includes(target.port)) &&
    takesName(plainName(target.hostname)) &&
    (!when || when(target, protocol));
  return { takesName, matches, isByNameAlone: port === undefined && !only && !when };
}

function describe({ hostname, port }: Address): string {
  return `${printable(hostname)} port ${port}`;
}
