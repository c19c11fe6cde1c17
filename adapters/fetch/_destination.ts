import { messageOf, type NetworkError } from "../../internal/errors.ts";
import { Refusal } from "./_refusal.ts";
import type { Settings } from "./_settings.ts";

/** How a URL that the guest asked for is fetched. */
export interface Destination {
  /** What is fetched, by way of the CORS proxy if there is one. */
  url: URL;
  /** What is given to fetch. */
  href: string;
  /** Whether `url` is on the host's localhost, by `PORT.external`. */
  isExternal: boolean;
}

/** Chooses what to fetch, or refuses. */
export async function findDestination(asked: URL, settings: Settings): Promise<Destination> {
  const port = /^(\d+)\.external\.?$/.exec(asked.hostname)?.[1];
  if (port) {
    if (!settings.external) throw new Refusal(403, "PORT.external needs the external option");
    const url = new URL(`http://localhost:${port}${asked.pathname}${asked.search}`);
    return { url, href: url.href, isExternal: true };
  }
  await checkDestination(asked, settings);
  const url = settings.upgradeToHttps ? new URL(asked.href.replace(/^http:/, "https:")) : asked;
  const href = settings.corsProxy ? settings.corsProxy + encodeURIComponent(url.href) : url.href;
  return { url, href, isExternal: false };
}

function checkDestination(url: URL, { policy, lookup }: Settings): Promise<unknown> {
  const port = Number(url.port || (url.protocol === "https:" ? 443 : 80));
  return policy.check({ hostname: url.hostname, port }, { lookup }).catch((error: NetworkError) => {
    throw new Refusal(error.code === "blocked" ? 403 : 502, messageOf(error));
  });
}

/**
 * Checks where a fetch that followed redirects ended up. Gives the Location to show the guest, or
 * `undefined` if the response will do as it is.
 */
export async function hiddenRedirect(
  response: Response,
  destination: Destination,
  settings: Settings,
): Promise<string | undefined> {
  const { corsProxy } = settings;
  let url = new URL(response.url);
  if (corsProxy && !destination.isExternal) {
    const prefix = new URL(corsProxy, globalThis.location?.href);
    if (url.href.startsWith(prefix.href)) {
      url = new URL(decodeURIComponent(url.href.slice(prefix.href.length)));
    } else if (url.origin === prefix.origin) return;
  }
  if (url.origin !== destination.url.origin) await checkDestination(url, settings);
  const withoutScheme = (url: URL) => url.host + url.pathname + url.search;
  if (withoutScheme(url) === withoutScheme(destination.url)) return;
  // The guest cannot speak TLS here. Asked by http, the site will redirect to https once more.
  return guestLocation(
    url.port ? url.href : url.href.replace(/^https:/, "http:"),
    destination,
    settings,
  );
}

/** A Location in the terms that the guest must use to get there. */
export function guestLocation(
  location: string,
  destination: Destination,
  settings: Settings,
): string {
  const { origin, port } = destination.url;
  if (destination.isExternal && (location + "/").startsWith(origin + "/")) {
    return `http://${port || 80}.external${location.slice(origin.length)}`;
  }
  return settings.upgradeToHttps ? location.replace(/^https:/i, "http:") : location;
}
