import { messageOf, type NetworkError } from "../../internal/errors.ts";
import type { Address } from "../../internal/streams.ts";
import type { Arrival } from "./_arrival.ts";
import { hasHostProxy } from "./_host_proxy.ts";
import { Refusal } from "./_refusal.ts";

/** How long a connection goes by the policy's last verdict. Else each request would cost a lookup. */
const VERDICT_MS = 1000;

/** Where a URL that the guest asked for is fetched. */
export interface Destination {
  /** What is fetched, whether by way of the CORS proxy or not. */
  url: URL;
  /** Where the CORS proxy serves it, if it may. */
  proxyHref?: string;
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
export async function findDestination(asked: URL, arrival: Arrival): Promise<Destination> {
  const { upgradeToHttps, lists, cors } = arrival.settings;
  try {
    // What was asked for and what is fetched may differ, and the lists hold for both.
    lists?.check(addressOf(asked), arrival.dial.onRefusal);
    const externalPort = /^(\d+)\.external\.?$/.exec(asked.hostname)?.[1];
    if (externalPort) return externalDestination(asked, Number(externalPort), arrival);
  } catch (error) {
    throw toRefusal(error);
  }
  const url = upgradeToHttps ? new URL(asked.href.replace(/^http:/, "https:")) : asked;
  const proxyHref = cors?.hrefFor(url);
  const isProxied = proxyHref !== undefined && cors!.isNeededBy(url.origin);
  if (!isStillPermitted(url, arrival)) await checkDestination(url, isProxied, arrival);
  return { url, proxyHref, isProxied };
}

function isStillPermitted({ origin }: URL, { permitted, settings }: Arrival): boolean {
  return permitted?.origin === origin && settings.clock.now() < permitted.untilMs;
}

/** Refuses a URL that the policy does not permit. */
export async function checkDestination(
  url: URL,
  isProxied: boolean | undefined,
  arrival: Arrival,
): Promise<void> {
  const { settings, dial: { onRefusal } } = arrival;
  // A CORS proxy resolves names for itself.
  const systemLookup = isProxied ? undefined : settings.systemLookup;
  const lookup = settings.lookup ?? systemLookup;
  try {
    await settings.policy.check(addressOf(url), { lookup, onRefusal });
    // A user's lookup hears of every request. A proxied origin's addresses have not been judged.
    if (settings.lookup || isProxied) return;
    arrival.permitted = { origin: url.origin, untilMs: settings.clock.now() + VERDICT_MS };
  } catch (error) {
    // Behind a proxy, it is often the proxy alone that can resolve a name.
    const isUnresolved = (error as NetworkError).code === "unreachable";
    const mayResolveElsewhere = isUnresolved && systemLookup && hasHostProxy(url);
    if (!mayResolveElsewhere) throw toRefusal(error);
    await checkDestination(url, true, arrival);
  }
}

function externalDestination(asked: URL, port: number, arrival: Arrival): Destination {
  const { settings: { external, lists }, dial: { onRefusal }, isSecure } = arrival;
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

function toRefusal(error: unknown): Refusal {
  if (error instanceof Refusal) return error;
  return new Refusal((error as NetworkError).code === "blocked" ? 403 : 502, messageOf(error));
}
