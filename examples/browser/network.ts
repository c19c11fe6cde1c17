import { routeUpstream, type Upstream } from "guestwire";
import { corsProxyClient } from "guestwire/adapters/cors-proxy";
import { fetchUpstream } from "guestwire/adapters/fetch";
import { wispUpstream } from "guestwire/adapters/wisp";
import type { CertificateAuthority } from "guestwire/tls";

/** What the form says. */
export interface Choice {
  mode: string;
  corsProxy: string;
  wispUrl: string;
}

/** Makes the chosen upstream. Throws if a URL is bad. */
export function createUpstream(
  { mode, corsProxy, wispUrl }: Choice,
  authority: CertificateAuthority,
): Upstream {
  if (mode !== "fetch" && !wispUrl) throw new TypeError("enter a Wisp server's URL");
  const site = { hostname: "demo.test", upstream: siteUpstream(authority) };
  // demo.test has no TLS of its own for Wisp to reach.
  if (mode === "wisp") return routeUpstream([{ ...site, port: 443 }], wispUpstream(wispUrl));
  const web = fetchUpstream({ authority, corsProxy: proxyAt(corsProxy), corsFallback: true });
  if (mode === "fetch") return routeUpstream([site], web);
  return routeUpstream([site, { port: 80, protocol: "tcp", upstream: web }], wispUpstream(wispUrl));
}

/** A URL with a query is a prefix for another kind of proxy. Any other is guestwire's own. */
function proxyAt(url: string) {
  if (!url) return undefined;
  return url.includes("?") ? url : corsProxyClient(url);
}

/** Fetches demo.test, a name that no DNS knows, from the folder site/ beside this page. */
function siteUpstream(authority: CertificateAuthority): Upstream {
  const folder = new URL("site", document.baseURI).href;
  return fetchUpstream({
    authority,
    async fetch(url, init) {
      const { origin, hostname, pathname } = new URL(url);
      if (hostname !== "demo.test") return await fetch(url, init);
      const response = await fetch(folder + pathname.replace(/\/$/, "/index.txt"), init);
      const value = response.redirected ? response.url.replace(folder, origin) : url;
      return Object.defineProperty(response, "url", { value });
    },
  });
}
