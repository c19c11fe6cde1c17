import { checkText } from "../../internal/checks.ts";
import { evictOldest } from "../../internal/maps.ts";
import type { FetchUpstreamOptions } from "./options.ts";

const MAX_REMEMBERED_ORIGINS = 256;

type Proxy = NonNullable<FetchUpstreamOptions["corsProxy"]>;

/** The user's CORS proxy and, if it is a fallback, the origins that have been found to need it. */
export class CorsProxy {
  readonly #proxy: Proxy;
  /** Those used longest ago come first. */
  readonly #needyOrigins?: Map<string, true>;

  constructor(proxy: Proxy, isFallback = false) {
    this.#proxy = proxy;
    if (isFallback) this.#needyOrigins = new Map();
  }

  /** Where the proxy serves `url`, unless it is not to be used for that. */
  hrefFor(url: URL): string | undefined {
    const proxy = this.#proxy;
    if (typeof proxy === "string") return proxy + encodeURIComponent(url.href);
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
    return this.#needyOrigins?.has(origin) ?? true;
  }

  remember(origin: string, needsProxy: boolean): void {
    const origins = this.#needyOrigins;
    origins?.delete(origin);
    if (!origins || !needsProxy) return;
    if (origins.size === MAX_REMEMBERED_ORIGINS) evictOldest(origins);
    origins.set(origin, true);
  }
}
