import { checkText } from "../../internal/checks.ts";
import { LruTable } from "../../internal/lru_table.ts";
import type { CorsProxyClient, FetchUpstreamOptions } from "./options.ts";

const MAX_REMEMBERED_ORIGINS = 256;

type Proxy = NonNullable<FetchUpstreamOptions["corsProxy"]>;

/** The user's CORS proxy and, if it is a fallback, the origins that have been found to need it. */
export class CorsProxy {
  /** Present if the proxy is our own. */
  readonly client?: CorsProxyClient;
  readonly #proxy: Proxy;
  readonly #proxiedOrigins?: LruTable<string, true>;

  constructor(proxy: Proxy, isFallback = false) {
    this.#proxy = proxy;
    if (typeof proxy === "object") this.client = proxy;
    if (isFallback) this.#proxiedOrigins = new LruTable({ capacity: MAX_REMEMBERED_ORIGINS });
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

  /** Whether `origin` goes to the proxy without being tried first. */
  isNeededBy(origin: string): boolean {
    return this.#proxiedOrigins?.has(origin) ?? true;
  }

  remember(origin: string, needsProxy: boolean): void {
    if (needsProxy) this.#proxiedOrigins?.put(origin, true);
    else this.#proxiedOrigins?.delete(origin);
  }
}
