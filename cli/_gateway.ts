import { publishPort, systemResolver } from "../adapters/direct/mod.ts";
import { dohResolver } from "../adapters/doh/mod.ts";
import {
  createGateway,
  fixedResolver,
  type Gateway,
  type GatewayOptions,
  type Resolver,
  type Upstream,
  upstreamResolver,
} from "../mod.ts";
import type { Invocation } from "./_command.ts";
import { UsageError } from "./_usage_error.ts";
import type { Flags } from "./_flags.ts";
import { fromFlag, toInteger, toPair } from "./_values.ts";
import { say, warn } from "./_log.ts";

/** What `--dns`, `--mtu` and `--limit` ask of a gateway. */
export function gatewayOptions(flags: Flags, upstream: Upstream): GatewayOptions {
  const mtu = toInteger("mtu", flags.mtu ?? "1500", 576, 65_520);
  const limits = Object.fromEntries((flags.limit ?? []).map((limit) => {
    const [name, value] = toPair("limit", limit);
    return [name, toInteger("limit", value, 1, Number.MAX_SAFE_INTEGER)];
  }));
  fromFlag("limit", () => createGateway({ limits }).close()); // before any guest depends on them
  return { upstream, mtu, limits, resolver: fromFlag("dns", () => resolverFor(flags)) };
}

function resolverFor({ dns, upstream, route, allow }: Flags): Resolver | undefined {
  // Routes by name need the name, which only a stand-in address carries to the upstream.
  dns ??= upstream === "direct" && !route ? "system" : "stand-in";
  if (dns === "stand-in") return;
  if (dns === "system") return systemResolver({ allow });
  if (/^https?:\/\//.test(dns)) return dohResolver(dns);
  if (/^[\d.]+$/.test(dns)) return fixedResolver(dns);
  const [, hostname, port = "53"] = /^udp:\/\/([^:/]+)(?::(\d+))?\/?$/.exec(dns) ?? [];
  if (hostname) return upstreamResolver({ hostname, port: toInteger("dns", port, 1, 0xffff) });
  throw new UsageError(
    `--dns takes stand-in, system, udp://IP, a DoH URL or an address, not '${dns}'`,
  );
}

/** Opens the host ports of `--publish`. Each leads to the guest that `gateway` saw last. */
export async function publishPorts(
  { flags, defer }: Invocation,
  gateway: Pick<Gateway, "connect">,
): Promise<void> {
  for (const text of flags.publish ?? []) {
    const [, hostname, ...ports] = /^(?:\[?(.+?)\]?:)?(\d+):(\d+)$/.exec(text) ?? [];
    if (ports.length === 0) {
      throw new UsageError(`--publish takes HOSTPORT:GUESTPORT, not '${text}'`);
    }
    const port = toInteger("publish", ports[0], 0, 0xffff);
    const target = { port: toInteger("publish", ports[1], 1, 0xffff) };
    const published = await publishPort(gateway, { hostname, port, target, onError: warn });
    defer(() => published.close());
    const address = published.localAddress;
    say(`${address.hostname}:${address.port} leads to port ${target.port} of the guest`);
  }
}
