import type { NetworkError } from "../../internal/errors.ts";
import type { Address } from "../../internal/streams.ts";
import type { RequestContext } from "./config.ts";
import { hasHostProxy } from "./host_proxy.ts";
import { Refusal } from "./failure.ts";

/** How long a connection goes by the policy's last verdict. Else each request would cost a lookup. */
const VERDICT_MS = 1000;

/** Where a URL that the guest asked for is fetched. */
export interface Destination {
  /** What is fetched, from the site or by way of a CORS proxy. */
  url: URL;
  /** Where the CORS proxy serves it, if it may. */
  proxyHref?: string;
  /** Present if the proxy is our own: what it is asked for, in place of `url`. */
  relayedUrl?: URL;
  /** Whether the proxy is what is fetched. */
  isProxied?: boolean;
  /** Whether `url` is on the host's localhost, by `PORT.external`. */
  isExternal?: boolean;
}

/** The host and port that a URL leads to. */
export function addressOf({ protocol, hostname, port }: URL): Address {
  return { hostname, port: Number(port || (protocol === "https:" ? 443 : 80)) };
}

/** Chooses what to fetch, or refuses. */
export async function findDestination(
  asked: URL,
  context: RequestContext,
  mayRepeat = true,
): Promise<Destination> {
  const { upgradeToHttps, upgradesRelayed, lists, cors } = context.config;
  // What was asked for and what is fetched may differ, and the lists hold for both.
  lists?.check(addressOf(asked), context.dial.onRefusal);
  const externalPort = /^(\d+)\.external\.?$/.exec(asked.hostname)?.[1];
  if (externalPort) return externalDestination(asked, Number(externalPort), context);
  const url = upgradeToHttps ? new URL(asked.href.replace(/^http:/, "https:")) : asked;
  const proxyHref = cors?.hrefFor(url);
  const isProxied = proxyHref !== undefined && cors!.isNeededBy(url.origin, mayRepeat);
  const relayedUrl = cors?.client && (upgradesRelayed ? url : asked);
  const first = isProxied && relayedUrl || url;
  if (!isStillPermitted(first, context)) await checkDestination(first, isProxied, context);
  return { url, proxyHref, relayedUrl, isProxied };
}

function isStillPermitted({ origin }: URL, { permitted, config }: RequestContext): boolean {
  return permitted?.origin === origin && config.clock.now() < permitted.untilMs;
}

/** Refuses a URL that the policy does not permit. */
export async function checkDestination(
  url: URL,
  isProxied: boolean | undefined,
  context: RequestContext,
): Promise<void> {
  const { config, dial: { onRefusal } } = context;
  // A CORS proxy resolves names for itself.
  const systemLookup = isProxied ? undefined : config.systemLookup;
  const lookup = config.lookup ?? systemLookup;
  try {
    await config.policy.check(addressOf(url), { lookup, onRefusal });
    // A user's lookup hears of every request. A proxied origin's addresses have not been judged.
    if (config.lookup || isProxied) return;
    context.permitted = { origin: url.origin, untilMs: config.clock.now() + VERDICT_MS };
  } catch (error) {
    // Behind a proxy, it is often the proxy alone that can resolve a name.
    const isUnresolved = (error as NetworkError).code === "unreachable";
    const mayResolveElsewhere = isUnresolved && systemLookup && hasHostProxy(url);
    if (!mayResolveElsewhere) throw error;
    await checkDestination(url, true, context);
  }
}

function externalDestination(asked: URL, port: number, context: RequestContext): Destination {
  const { config: { external, lists }, dial: { onRefusal }, isSecure } = context;
  if (!external) throw new Refusal(403, "PORT.external needs the external option");
  // `deny` holds under any spelling of the name, and under each name of the place that it means.
  lists?.checkDenied(`${port}.external`, addressOf(asked), onRefusal);
  for (const hostname of ["localhost", "127.0.0.1", "::1"]) {
    lists?.checkDenied(hostname, { hostname, port }, onRefusal);
  }
  const scheme = isSecure ? "https" : "http";
  const url = new URL(`${scheme}://localhost:${port}${asked.pathname}${asked.search}`);
  return { url, isExternal: true };
}
