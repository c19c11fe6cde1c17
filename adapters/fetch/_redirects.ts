import type { Arrival } from "./_arrival.ts";
import { addressOf, checkDestination, type Destination } from "./_destination.ts";
import { Refusal } from "./_refusal.ts";

/**
 * Checks where a fetch that followed redirects ended up. Gives the Location to show the guest, or
 * `undefined` if the response will do as it is.
 */
export async function hiddenRedirect(
  response: Response,
  destination: Destination,
  arrival: Arrival,
): Promise<string | undefined> {
  const { url: asked, isProxied, proxyHref } = destination;
  const final = new URL(response.url);
  const url = isProxied ? arrival.settings.cors!.unwrap(final, proxyHref!) : final;
  if (!url) return;
  if (url.origin !== asked.origin) await checkDestination(url, isProxied, arrival);

  const isSamePlace = withoutScheme(url) === withoutScheme(asked);
  if (arrival.isSecure) {
    // What came by plain HTTP must not reach the guest as if it had come by TLS.
    if (isSamePlace && url.protocol === asked.protocol) return;
    return guestLocation(url.href, destination, arrival);
  }
  if (isSamePlace) return;
  // The guest may have no TLS. Asked by http, the site will redirect to https once more.
  const location = url.port ? url.href : url.href.replace(/^https:/, "http:");
  return guestLocation(location, destination, arrival);
}

/** Why the guest is not shown a redirect whose Location the browser has kept to itself. */
export function refuseUnseenRedirect({ url }: Destination, { dial }: Arrival): Refusal {
  dial.onRefusal?.(addressOf(url), "unseen redirect");
  return new Refusal(
    403,
    `${url.href} redirects, and a browser does not say where to: see followRedirects`,
  );
}

/** A Location in the terms that the guest must use to get there. */
export function guestLocation(
  location: string,
  { url, isExternal }: Destination,
  { isSecure, settings }: Arrival,
): string {
  if (isExternal && (location + "/").startsWith(url.origin + "/")) {
    return `${url.protocol}//${addressOf(url).port}.external${location.slice(url.origin.length)}`;
  }
  const staysPlain = settings.upgradeToHttps && !isSecure;
  return staysPlain ? location.replace(/^https:/i, "http:") : location;
}

function withoutScheme({ host, pathname, search }: URL): string {
  return host + pathname + search;
}
