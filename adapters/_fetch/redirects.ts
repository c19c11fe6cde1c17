import type { Reply } from "../../http/mod.ts";
import { BODILESS_METHOD } from "../../internal/http_methods.ts";
import type { RequestContext } from "./config.ts";
import { addressOf, checkDestination, type Destination } from "./destination.ts";
import { Refusal } from "./failure.ts";

/**
 * Checks where a fetch that followed redirects ended up. Gives the Location to show the guest, or
 * `undefined` if the response will do as it is.
 */
export async function locationToShow(
  response: Response,
  method: string,
  destination: Destination,
  context: RequestContext,
): Promise<string | undefined> {
  const { url: asked, isProxied, proxyHref } = destination;
  const final = new URL(response.url);
  const url = isProxied ? context.config.cors!.unwrap(final, proxyHref!) : final;
  if (!url) return;
  if (url.origin !== asked.origin) await checkDestination(url, isProxied, context);

  // What came by plain HTTP must not reach the guest as if it had come by TLS.
  const isDowngraded = context.isSecure && url.protocol === "http:";
  const isSamePlace = withoutScheme(url) === withoutScheme(asked);
  // Shown a redirect, a client would send its upload again, or lose the answer to it.
  if (!isDowngraded && (isSamePlace || !BODILESS_METHOD.test(method))) return;
  // The guest may have no TLS. Asked by http, the site will redirect to https once more.
  const location = context.isSecure || url.port ? url.href : url.href.replace(/^https:/, "http:");
  return guestLocation(location, destination, context);
}

/** The reply that sends the guest to where a fetch has already been. */
export function redirectReply(location: string, method: string): Reply {
  // The request has had its effect, so the guest must not repeat it at the new place.
  const [status, reason] = BODILESS_METHOD.test(method) ? [302, "Found"] : [303, "See Other"];
  return { status, reason, headers: [["Location", location], ["Cache-Control", "no-store"]] };
}

/** Why the guest is not shown a redirect whose Location the browser has kept to itself. */
export function refuseUnseenRedirect({ url }: Destination, { dial }: RequestContext): Refusal {
  dial.onRefusal?.(addressOf(url), "unseen redirect");
  return new Refusal(
    403,
    `${url.host} redirects, and a browser does not say where to: see followRedirects`,
  );
}

/** A Location in the terms that the guest must use to get there. */
export function guestLocation(
  location: string,
  { url, relayedUrl, isProxied, isExternal }: Destination,
  { isSecure, config }: RequestContext,
): string {
  if (isExternal && (location + "/").startsWith(url.origin + "/")) {
    return `${url.protocol}//${addressOf(url).port}.external${location.slice(url.origin.length)}`;
  }
  const isUpgrading = isProxied && relayedUrl ? config.upgradesRelayed : config.upgradeToHttps;
  const staysPlain = isUpgrading && !isSecure;
  return staysPlain ? location.replace(/^https:/i, "http:") : location;
}

function withoutScheme({ host, pathname, search }: URL): string {
  return host + pathname + search;
}
