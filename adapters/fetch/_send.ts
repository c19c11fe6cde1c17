import type { Exchange } from "../../http/mod.ts";
import { BODILESS_METHOD, SAFE_METHOD } from "../../internal/http_methods.ts";
import type { Destination } from "./_destination.ts";
import { isCertificateFailure } from "./_failure.ts";
import { requestHeaders } from "./_headers.ts";
import { fetchFromLocalhost } from "./_host_proxy.ts";
import { Refusal } from "./_refusal.ts";
import type { Settings } from "./_settings.ts";

const RELOAD = /^(cache-control|pragma|if-)/i;
const CONDITION = /^if-/i;

/** What makes the runtime's fetch send the guest's request, as nearly as it can. */
export function requestInit(
  { head, length }: Exchange,
  body: BodyInit | undefined,
  signal: AbortSignal,
  { runtime, followRedirects }: Settings,
): RequestInit {
  const { method } = head;
  // Leaving the body out would quietly change the request.
  if (body && BODILESS_METHOD.test(method)) {
    throw new Refusal(501, `fetch cannot send a body with ${method}`);
  }
  const hasField = (pattern: RegExp) => head.headers.some(([name]) => pattern.test(name));
  const headers = requestHeaders(head, runtime === "browser");
  // A browser's manual redirect is opaque, so there it is followed and rebuilt afterwards.
  const redirect = followRedirects ? "follow" : "manual";
  const init: RequestInit = { method, headers, body, signal, redirect };
  if (runtime === "browser") {
    // The guest's own way to ask for a fresh copy would cost a preflight. This one does not.
    const cache = hasField(RELOAD) ? "no-cache" : "default";
    // The page's cookies, logins and address are not the guest's.
    Object.assign(init, { credentials: "omit", referrerPolicy: "no-referrer", cache });
  }
  // Node has no cache, but in any other mode it turns a conditional request into a reload.
  if (runtime === "node" && hasField(CONDITION)) Object.assign(init, { cache: "force-cache" });
  if (body instanceof ReadableStream) {
    if (length) headers.push(["content-length", String(length)]);
    Object.assign(init, { duplex: "half" });
    // Unless redirects are errors, Node keeps a copy of the whole stream to send again.
    if (runtime === "node") Object.assign(init, { redirect: "error", window: null });
  }
  return init;
}

/** Fetches from the site or the CORS proxy, and leaves `destination` saying which it was. */
export async function send(
  destination: Destination,
  init: RequestInit,
  settings: Settings,
): Promise<Response> {
  const { url, proxyHref, isProxied, isExternal } = destination;
  const { cors, runtime } = settings;
  const fetcher = settings.fetch ?? (isExternal ? fetchFromLocalhost : fetch);
  try {
    const response = await fetcher(isProxied ? proxyHref! : url.href, init);
    if (isProxied) cors!.remember(url.origin, true);
    return response;
  } catch (error) {
    // To keep pages from probing the network, a browser gives this one error for everything.
    const mayBeCors = error instanceof TypeError && !isCertificateFailure(error);
    if (!mayBeCors || init.signal!.aborted) throw error;
    if (proxyHref && !isProxied) return await fallBack(destination, init, settings, error);
    // The site gets another try, as the proxy is no better.
    if (isProxied) cors!.remember(url.origin, false);
    if (isProxied || runtime !== "browser") throw error;
    const proviso = url.protocol === "https:" ? "is up and its certificate is valid" : "is up";
    throw new Error(
      `${error.message}. If the site ${proviso}, it needs a CORS proxy: see corsProxy`,
    );
  }
}

function fallBack(
  destination: Destination,
  init: RequestInit,
  settings: Settings,
  error: Error,
): Promise<Response> {
  if (SAFE_METHOD.test(init.method!) && !init.body) {
    destination.isProxied = true;
    return send(destination, init, settings);
  }
  // A browser may send a request, and only then refuse to show the answer.
  settings.cors!.remember(destination.url.origin, true);
  throw new Error(
    `${error.message}. It may have arrived, so it is not repeated; the next goes by the CORS proxy`,
  );
}
