import { directUpstream, hostUpstream } from "../adapters/direct/mod.ts";
import { type Route, routeUpstream, type Upstream } from "../mod.ts";
import type { CertificateAuthority } from "../tls/mod.ts";
import type { Invocation } from "./_command.ts";
import type { Flags } from "./_flags.ts";
import type { Output } from "./_log.ts";
import type { UpstreamKind, WispServer } from "./_network_values.ts";
import { warnOfPrivateEntries } from "./_warnings.ts";

/** The name by which a guest reaches the ports of `--host-port`. */
const HOST_NAME = "host.guestwire.internal";

/** What a command adds to the flags' description of its upstream. */
export interface UpstreamSetup {
  /** Makes what an upstream on the host's sockets dials with, and closes. */
  dialler?: () => Upstream;
  /** Routes that come before the user's. */
  routes?: Route[];
  /** Lets fetch answer a guest's TLS. */
  authority?: CertificateAuthority;
  /** Has fetch ask for https where the guest asked for http. */
  upgradeToHttps?: boolean;
}

/** The upstream that `--upstream`, `--route` and the lists describe. */
export async function openUpstream(
  { flags, defer }: Invocation,
  output: Output,
  setup: UpstreamSetup = {},
): Promise<Upstream> {
  async function open(kind: UpstreamKind): Promise<Upstream> {
    const upstream = typeof kind === "string"
      ? await openLocal(kind, flags, setup)
      : await openWisp(kind, flags, output);
    defer(() => upstream.close?.());
    return upstream;
  }

  const routes = [...setup.routes ?? []];
  if (flags["host-port"]) {
    const host = hostUpstream({ ports: flags["host-port"], dialler: setup.dialler?.() });
    defer(() => host.close());
    routes.push({ hostname: HOST_NAME, upstream: host });
  }
  for (const { matches, kind } of flags.route ?? []) {
    const upstream = await open(kind);
    routes.push(...matches.map((match) => ({ ...match, upstream })));
  }
  const fallback = await open(flags.upstream!);
  const upstream = routes.length > 0 ? routeUpstream(routes, fallback) : fallback;
  return warnOfPrivateEntries(upstream, flags);
}

async function openLocal(
  kind: "direct" | "fetch",
  { allow, only, deny, external, "cors-proxy": proxy }: Flags,
  { dialler, authority, upgradeToHttps }: UpstreamSetup,
): Promise<Upstream> {
  const lists = { allow, only, deny };
  if (kind === "direct") return directUpstream({ ...lists, dialler: dialler?.() });
  const { fetchUpstream } = await import("../adapters/fetch/mod.ts");
  const corsProxy = proxy?.isOurs
    ? (await import("../adapters/cors-proxy/mod.ts")).corsProxyClient(proxy.url)
    : proxy?.url;
  const sockets = { webSockets: true, WebSocket: await loadWebSocket() };
  return fetchUpstream({ ...lists, ...sockets, authority, external, corsProxy, upgradeToHttps });
}

async function openWisp(
  { url, credentials }: WispServer,
  { only, deny }: Flags,
  { fault }: Output,
): Promise<Upstream> {
  const { wispUpstream } = await import("../adapters/wisp/mod.ts");
  const WebSocket = await loadWebSocket();
  const onMotd = (motd: string) => fault(`The Wisp server says: ${motd}`);
  return wispUpstream(url, { only, deny, WebSocket, credentials, onMotd });
}

/** `ws` can pause, which the global class cannot. A bare checkout has only the global one. */
function loadWebSocket() {
  return import("ws").then(({ WebSocket }) => WebSocket, () => undefined);
}
