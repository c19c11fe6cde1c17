import { checkText } from "../../internal/checks.ts";
import { LruTable } from "../../internal/lru_table.ts";
import type { CorsProxyClient, FetchUpstreamOptions } from "./options.ts";

const MAX_REMEMBERED_ORIGINS = 256;

type Proxy = NonNullable<FetchUpstreamOptions["corsProxy"]>;

/** The user's CORS proxy and, if it is a fallback, which origins have been found to need it. */
export class CorsProxy {
  /** Present if the proxy is our own. */
  readonly client?: CorsProxyClient;
  readonly #proxy: Proxy;
  readonly #needsProxy?: LruTable<string, boolean>;

  constructor(proxy: Proxy, isFallback = false) {
    this.#proxy = proxy;
    if (typeof proxy === "object") this.client = proxy;
    if (isFallback) this.#needsProxy = new LruTable({ capacity: MAX_REMEMBERED_ORIGINS });
  }

  /** Where the proxy serves `url`, unless it is not to be used for that. */
  hrefFor(url: URL): string | undefined {
    const proxy = this.#proxy;
    if (typeof proxy === "string") return proxy + encodeURIComponent(url.href);
    if (typeof proxy === "object") return proxy.url;
    return checkText(proxy(url.href) ?? "", "The result of corsProxy") || undefined;
  }

  /**
   * The URL that a fetch of the proxy at `href` stands for, when it has ended at `final`. Gives
   * `undefined` if that is another place of the proxy's own.
   */
  unwrap(final: URL, href: string): URL | undefined {
    const page = globalThis.location?.href;
    const prefix = typeof this.#proxy === "string" && new URL(this.#proxy, page).href;
    if (prefix && final.href.startsWith(prefix)) {
      return new URL(decodeURIComponent(final.href.slice(prefix.length)));
    }
    if (final.origin !== new URL(href, page).origin) return final;
  }

  /** Whether a request to `origin` goes to the proxy without the site being tried first. */
  isNeededBy(origin: string, mayRepeat: boolean): boolean {
    // A request that has only one try takes our own proxy, unless the site is known to allow CORS.
    return !this.#needsProxy || (this.#needsProxy.use(origin) ?? (!mayRepeat && !!this.client));
  }

  remember(origin: string, needsProxy: boolean): void {
    this.#needsProxy?.put(origin, needsProxy);
  }

  forget(origin: string): void {
    this.#needsProxy?.delete(origin);
  }
}
