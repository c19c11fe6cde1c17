import type { Header } from "../../http/mod.ts";
import { ignore } from "../../internal/errors.ts";
import { BODILESS_METHOD, SAFE_METHOD } from "../../internal/http_methods.ts";
import { type Fetched, fittedReader } from "./body.ts";
import type { FetchConfig } from "./config.ts";
import type { Destination } from "./destination.ts";
import { isCertificateFailure } from "./failure.ts";
import { hasField, namesOf, without } from "./headers.ts";
import { fetchFromLocalhost } from "./host_proxy.ts";
import type { RelayedRequest } from "./options.ts";
import { sortFields } from "./preflights.ts";

/** A guest's request, with its end-to-end fields. */
export interface OutgoingRequest extends Omit<RelayedRequest, "url"> {
  signal: AbortSignal;
}

/** Fetches from the site or the CORS proxy, and leaves `destination` saying which it was. */
export async function send(
  request: OutgoingRequest,
  destination: Destination,
  config: FetchConfig,
): Promise<Fetched> {
  const { url, proxyHref, isProxied } = destination;
  const { cors, runtime } = config;
  try {
    const fetched = await sendOnce(request, destination, config);
    if (proxyHref && !isProxied) cors!.remember(url.origin, false);
    return fetched;
  } catch (error) {
    // The site gets another try, as the proxy is no better.
    if (isProxied && !request.signal.aborted) cors!.forget(url.origin);
    if (!mayBeCors(error, request)) throw error;
    if (isProxied) throw new Error("the CORS proxy is down, or refuses", { cause: error });
    if (proxyHref) {
      cors!.remember(url.origin, true);
      if (SAFE_METHOD.test(request.method) && !request.body) {
        destination.isProxied = true;
        return await send(request, destination, config);
      }
      // A browser may send a request, and only then refuse to show the answer.
      throw new Error(
        `${error.message}. It may have arrived, so it is not repeated; the next goes by the CORS proxy`,
      );
    }
    if (runtime !== "browser") throw error;
    const proviso = url.protocol === "https:" ? "is up and its certificate is valid" : "is up";
    throw new Error(
      `${error.message}. If the site ${proviso}, it needs a CORS proxy: see corsProxy`,
    );
  }
}

/** To keep pages from probing the network, a browser gives this one error for everything. */
function mayBeCors(error: unknown, { signal }: OutgoingRequest): error is TypeError {
  return error instanceof TypeError && !isCertificateFailure(error) && !signal.aborted;
}

async function sendOnce(
  request: OutgoingRequest,
  destination: Destination,
  config: FetchConfig,
): Promise<Fetched> {
  const { url, proxyHref, relayedUrl, isProxied, isExternal } = destination;
  const { cors, runtime } = config;
  const fetcher = config.fetch ?? (isExternal ? fetchFromLocalhost : fetch);
  const fetchWith = async (init: RequestInit, href = isProxied ? proxyHref! : url.href) =>
    await fetcher(href, { ...runtimeInit(request, config), ...init });

  let fetched: Fetched;
  const headers = without(request.headers, /^accept-encoding$/i);
  if (isProxied && relayedUrl) {
    const relayed = { ...request, url: relayedUrl.href };
    const response = await cors!.client!.relay(relayed, (href, init) => fetchWith(init, href));
    fetched = { response, isRelayed: true };
  } else if (runtime === "browser") {
    fetched = await fetchInBrowser({ ...request, headers }, destination, config, fetchWith);
  } else {
    // Without a coding, the origin's length stays true whatever the runtime would have decoded.
    headers.push(["accept-encoding", "identity"]);
    const { body, length } = request;
    if (body instanceof ReadableStream && length) headers.push(["content-length", `${length}`]);
    fetched = { response: await fetchWith({ headers }) };
  }
  const { response } = fetched;
  fetched.body = runtime === "deno" ? fittedReader(response) : response.body?.getReader();
  return fetched;
}

/** What makes the runtime's fetch send the guest's request, as nearly as it can. */
function runtimeInit(
  { method, headers, body, signal }: OutgoingRequest,
  { runtime, followRedirects }: FetchConfig,
): RequestInit {
  // A browser's manual redirect is opaque, so there it is followed and rebuilt afterwards.
  const init: RequestInit = {
    method,
    body,
    signal,
    redirect: followRedirects ? "follow" : "manual",
  };
  // The page's cookies, logins, address and cache are not the guest's.
  if (runtime === "browser") {
    Object.assign(init, { credentials: "omit", referrerPolicy: "no-referrer", cache: "no-store" });
  }
  // Node has no cache, but in any other mode it turns a conditional request into a reload.
  if (runtime === "node" && hasField(headers, /^if-/i)) {
    Object.assign(init, { cache: "force-cache" });
  }
  if (body instanceof ReadableStream) {
    Object.assign(init, { duplex: "half" });
    // Unless redirects are errors, Node keeps a copy of the whole stream to send again.
    if (runtime === "node") Object.assign(init, { redirect: "error", window: null });
  }
  return init;
}

/** Sends all the fields that a browser can. If that fails, a plain request goes without the rest. */
async function fetchInBrowser(
  request: OutgoingRequest,
  { url, relayedUrl, isProxied }: Destination,
  { refusedPreflights }: FetchConfig,
  fetchWith: (init: RequestInit) => Promise<Response>,
): Promise<Fetched> {
  const { method, headers } = request;
  // Credentials cannot be left out.
  const mayRepeat = BODILESS_METHOD.test(method) && !hasField(headers, /^authorization$/i);
  const { required, optional, unsendable } = sortFields(headers, mayRepeat);

  async function attempt(headers: Header[], dropped: Header[]): Promise<Fetched> {
    const droppedHeaders = namesOf(dropped);
    // "no-store" would turn a conditional request into a reload, which gets 200 in place of 304.
    // Both modes always ask the site.
    const cache = hasField(headers, /^if-(none-match|modified-since)$/i) ? "no-cache" : "no-store";
    // A browser asks for no coding with a range. So only then is a HEAD's length the file's own.
    if (method === "HEAD" && !hasField(headers, /^(range|if-range)$/i)) {
      const response = await fetchWith({ headers: [...headers, ["range", "bytes=0-"]], cache })
        .catch(ignore);
      if (response && response.status !== 416) {
        return { response, droppedHeaders, isRangeAdded: true };
      }
    }
    return { response: await fetchWith({ headers, cache }), droppedHeaders };
  }

  /** Gives `undefined` if the site may have refused the optional fields. */
  async function attemptAll(): Promise<Fetched | undefined> {
    try {
      return await attempt([...required, ...optional], unsendable);
    } catch (error) {
      // Our own proxy, if there is one to fall back on, can carry every field.
      if (optional.length === 0 || relayedUrl || !mayBeCors(error, request)) throw error;
    }
  }

  const key = [isProxied, url.origin, namesOf(optional)].join();
  const wasRefused = refusedPreflights.has(key);
  const first = !wasRefused && await attemptAll();
  if (first) return first;
  const plain = await attempt(required, [...unsendable, ...optional]);
  if (![401, 403].includes(plain.response.status)) {
    if (!wasRefused) refusedPreflights.add(key);
    return plain;
  }
  // The site may want those very fields, and permit them on this path.
  refusedPreflights.delete(key);
  const second = wasRefused && await attemptAll();
  if (second) plain.response.body?.cancel().catch(ignore);
  return second || plain;
}
