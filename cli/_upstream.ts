import { directUpstream } from "../adapters/direct/mod.ts";
import { fetchUpstream, type FetchUpstreamOptions } from "../adapters/fetch/mod.ts";
import { wispUpstream, type WispUpstreamOptions } from "../adapters/wisp/mod.ts";
import { routeUpstream, type Upstream } from "../mod.ts";
import type { Invocation } from "./_command.ts";
import { UsageError } from "./_usage_error.ts";
import type { FlagName, Flags } from "./_flags.ts";
import { fromFlag, toInteger, toPair } from "./_values.ts";
import { warn } from "./_log.ts";

/** The upstream that `--upstream` and `--route` describe. */
export async function openUpstream(
  { flags, defer }: Invocation,
  fetchOptions?: FetchUpstreamOptions,
): Promise<Upstream> {
  fromFlag("allow", () => directUpstream({ allow: flags.allow }).close()); // even if unused
  const open = async (flag: FlagName, kind: string) => {
    const upstream = /^wss?:/.test(kind)
      ? await openWisp(flag, kind)
      : openLocal(flag, kind, flags, fetchOptions);
    defer(() => upstream.close?.());
    return upstream;
  };
  const fallback = await open("upstream", flags.upstream!);
  if (!flags.route) return fallback;
  const routes = await Promise.all(flags.route.map(async (route) => {
    const [match, kind] = toPair("route", route);
    const upstream = await open("route", kind);
    return /^\d+$/.test(match)
      ? { port: toInteger("route", match, 1, 0xffff), upstream }
      : { hostname: match, upstream };
  }));
  return fromFlag("route", () => routeUpstream(routes, fallback));
}

function openLocal(
  flag: FlagName,
  kind: string,
  flags: Flags,
  fetchOptions?: FetchUpstreamOptions,
): Upstream {
  const { allow, external, "cors-proxy": corsProxy } = flags;
  if (corsProxy !== undefined) fromFlag("cors-proxy", () => new URL(corsProxy));
  if (kind === "direct") return directUpstream({ allow });
  if (kind === "fetch") return fetchUpstream({ allow, external, corsProxy, ...fetchOptions });
  throw new UsageError(`--${flag} takes fetch, direct or a ws:// or wss:// URL, not '${kind}'`);
}

async function openWisp(flag: FlagName, text: string): Promise<Upstream> {
  const url = fromFlag(flag, () => new URL(text));
  const [username, password] = fromFlag(
    flag,
    () => [url.username, url.password].map(decodeURIComponent),
  );
  url.username = url.password = "";
  // `ws` can pause, which the global class cannot. A bare checkout has only the global one.
  const WebSocket: WispUpstreamOptions["WebSocket"] = await import("ws")
    .then(({ WebSocket }) => WebSocket, () => undefined);
  const credentials = password ? { username, password } : undefined;
  const onMotd = (motd: string) => warn(`The Wisp server says: ${motd}`);
  return fromFlag(flag, () => wispUpstream(url, { WebSocket, credentials, onMotd }));
}
