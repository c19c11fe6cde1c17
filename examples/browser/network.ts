import { routeUpstream, type Upstream } from "guestwire";
import { fetchUpstream } from "guestwire/adapters/fetch";
import { wispUpstream } from "guestwire/adapters/wisp";
import type { CertificateAuthority } from "guestwire/tls";

/** What the server tells the page. */
export interface Config {
  siteOrigin: string;
  wispUrl: string;
  cmdline: string;
}

/** What the form says. */
export interface Choice {
  mode: string;
  corsProxy: string;
  wispUrl: string;
}

/** Makes the chosen upstream. Throws if a URL is bad. */
export function createUpstream(
  { mode, corsProxy, wispUrl }: Choice,
  config: Config,
  authority: CertificateAuthority,
): Upstream {
  if (mode === "wisp") return wispUpstream(wispUrl);
  const web = routeUpstream(
    [{ hostname: "demo.test", upstream: siteUpstream(config.siteOrigin, authority) }],
    fetchUpstream({ authority, corsProxy: corsProxy || undefined, corsFallback: true }),
  );
  if (mode === "fetch") return web;
  return routeUpstream([{ port: 80, protocol: "tcp", upstream: web }], wispUpstream(wispUrl));
}

/** Fetches demo.test, a name that no DNS knows, from where the server runs it. */
function siteUpstream(origin: string, authority: CertificateAuthority): Upstream {
  return fetchUpstream({
    authority,
    allow: ["demo.test"],
    async fetch(url, init) {
      const site = /^https?:\/\/demo\.test(?=\/)/.exec(url)?.[0];
      if (!site) return await fetch(url, init);
      const response = await fetch(url.replace(site, origin), init);
      return Object.defineProperty(response, "url", { value: response.url.replace(origin, site) });
    },
  });
}
