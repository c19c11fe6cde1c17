import { checkOptions, type OptionTypes } from "../../internal/checks.ts";
import { pageOrigin } from "../../internal/page_origin.ts";
import {
  createGateway,
  type Gateway,
  type GatewayOptions,
  type Upstream,
} from "../../stack/mod.ts";
import type { CertificateAuthority } from "../../tls/mod.ts";
import { dohResolver } from "../doh/mod.ts";
import { fetchUpstream, type FetchUpstreamOptions } from "../fetch/mod.ts";
import { wispUpstream, type WispUpstreamOptions } from "../wisp/mod.ts";
import type { V86Emulator } from "./emulator.ts";
import { v86Link } from "./link.ts";

/** v86's `net_device` settings. */
export interface V86NetDevice {
  /** The card. Only the emulator needs to know it. */
  type?: string;
  /** `fetch`, `fetch://CORS-PROXY`, `wisp://…` or `wisps://…`. Without it there is no way out. */
  relay_url?: string;
  /** The card's number. */
  id?: number;
  /** The router's MAC address. */
  router_mac?: string;
  /** The router's address. */
  router_ip?: string;
  /** The first address to lease. */
  vm_ip?: string;
  /** Whether the router answers ARP for addresses outside its subnet. */
  masquerade?: boolean;
  /** `"doh"` asks `doh_server`, if there is one. Otherwise names get stand-in addresses. */
  dns_method?: "static" | "doh";
  /** The host name or URL of a DNS over HTTPS server. There is no default. */
  doh_server?: string;
  /** A prefix to which each fetched URL is appended, percent-encoded. */
  cors_proxy?: string;
  /** The largest IP packet. */
  mtu?: number;
}

/** What `net_device` cannot say. Where both say something, these options win. */
export interface ConnectV86Options extends GatewayOptions {
  /** Lets the fetch upstream carry HTTPS. The gateway serves its certificate to the guest. */
  authority?: CertificateAuthority;
  /** Spares the emulated CPU on a virtio card, as `v86Link`'s option does. */
  offload?: boolean;
  /** The fetch upstream's CORS proxy, such as `corsProxyClient(url)`. */
  corsProxy?: FetchUpstreamOptions["corsProxy"];
  /** Whether the fetch upstream carries the guest's WebSockets. */
  webSockets?: boolean;
  /** Options for the fetch upstream, such as `allow` and `external`. */
  fetch?: FetchUpstreamOptions;
  /** Options for the Wisp upstream, such as `credentials` and `WebSocket`. */
  wisp?: WispUpstreamOptions;
}

/** `createGateway` checks the others. */
type OwnOptions = Omit<ConnectV86Options, keyof GatewayOptions>;

const OWN_OPTION_TYPES: OptionTypes<OwnOptions> = {
  offload: "boolean",
  corsProxy: "any",
  webSockets: "boolean",
  fetch: "object",
  wisp: "object",
};

/** As in v86, an empty value of any type stands for the default. */
const NET_DEVICE_TYPES: OptionTypes<V86NetDevice> = {
  type: "any",
  relay_url: "any",
  id: "any",
  router_mac: "any",
  router_ip: "any",
  vm_ip: "any",
  masquerade: "any",
  dns_method: "any",
  doh_server: "any",
  cors_proxy: "any",
  mtu: "any",
};

/**
 * Gives an emulator the network that v86 would build from `netDevice`. Make the emulator itself
 * without `relay_url`. Closing the gateway closes the upstream that was made for it, and destroying
 * the emulator closes both, unless other guests use them.
 */
export function connectV86(
  emulator: V86Emulator,
  netDevice: V86NetDevice,
  options: ConnectV86Options = {},
): Gateway {
  checkOptions(netDevice, NET_DEVICE_TYPES);
  checkOptions<OwnOptions>(options, OWN_OPTION_TYPES);
  const { offload, corsProxy, webSockets, fetch, wisp, ...gatewayOptions } = options;
  const { clock, authority } = options;
  const { relay_url = "", doh_server } = netDevice;
  const { dns_method = /^wisps?:/.test(relay_url) ? "doh" : "static" } = netDevice;
  const fetchOptions = { clock, authority, webSockets, ...corsProxy && { corsProxy }, ...fetch };
  const ownUpstream = options.upstream
    ? undefined
    : upstreamFor(netDevice, fetchOptions, { clock, ...wisp });
  const gateway = createGateway({
    ...gatewayOptions,
    upstream: options.upstream ?? ownUpstream,
    mac: options.mac ?? (netDevice.router_mac || undefined),
    address: options.address ?? (netDevice.router_ip || undefined),
    firstLease: options.firstLease ?? (netDevice.vm_ip || undefined),
    proxyArp: options.proxyArp ?? netDevice.masquerade,
    mtu: options.mtu ?? (netDevice.mtu || undefined),
    resolver: options.resolver ??
      (dns_method === "doh" && doh_server ? dohResolver(doh_server) : undefined),
  });
  const link = v86Link(emulator, { id: netDevice.id, offload, clock });
  gateway.attach(link);

  const closeGateway = gateway.close.bind(gateway);
  gateway.close = () => {
    stopWatching();
    closeGateway();
    ownUpstream?.close?.();
  };
  let isDetached = false;
  const stopWatching = gateway.on("detach", (detached) => {
    isDetached ||= detached === link;
    if (isDetached && gateway.neighbors().length === 0) gateway.close();
  });
  return gateway;
}

function upstreamFor(
  { relay_url, cors_proxy }: V86NetDevice,
  fetch: FetchUpstreamOptions,
  wisp: WispUpstreamOptions,
): Upstream | undefined {
  if (!relay_url) return;
  if (/^wisps?:\/\//.test(relay_url)) {
    return wispUpstream(relay_url.replace("wisp", "ws"), wisp);
  }
  if (/^fetch(:|$)/.test(relay_url)) {
    const corsProxy = proxyIn(relay_url) ?? cors_proxy;
    return fetchUpstream({ corsProxy, ...fetch });
  }
  throw new TypeError(
    /^wss?:/.test(relay_url)
      ? "A ws:// relay has its own gateway: give that relay_url to v86, or use wisp:// for Wisp"
      : `relay_url must be fetch, fetch://…, wisp://… or wisps://…: got ${relay_url}`,
  );
}

/** The CORS proxy that follows `fetch:`. With no scheme it takes the page's, as in v86. */
function proxyIn(relayUrl: string): string | undefined {
  const proxy = relayUrl.replace(/^fetch:?(\/\/)?/, "");
  if (!proxy) return;
  if (/^(https?:\/)?\//.test(proxy)) return proxy;
  const isLocal = /^(localhost|127\.[\d.]+|\[::1\])(?![\w.-])/.test(proxy);
  const scheme = /^https?:/.exec(pageOrigin())?.[0] ?? (isLocal ? "http:" : "https:");
  return `${scheme}//${proxy}`;
}
