import type { Header } from "../../http/mod.ts";
import type { Clock } from "../../internal/clock.ts";
import type { CertificateAuthority } from "../../tls/mod.ts";
import type { DestinationLists } from "../_policy/restrictions.ts";

/** A guest's request, as a CORS proxy's client is given it. */
export interface RelayedRequest {
  /** The method. */
  method: string;
  /** The site's URL. */
  url: string;
  /** The guest's end-to-end fields, without Host. */
  headers: Header[];
  /** The body, if there is one. Only outside a browser can it be a stream. */
  body?: Uint8Array<ArrayBuffer> | ReadableStream<Uint8Array>;
  /** The length of a streamed body, if the guest stated it. */
  length?: number;
}

/** What `corsProxyClient` makes, for the `corsProxy` option. */
export interface CorsProxyClient {
  /** Where the proxy is. */
  readonly url: string;
  /** Has the proxy make a request, by way of `fetch`. Gives the site's response, with every field. */
  relay(
    request: RelayedRequest,
    fetch: (url: string, init: RequestInit) => Promise<Response>,
  ): Promise<Response>;
}

/** Options of `fetchUpstream`. */
export interface FetchUpstreamOptions extends DestinationLists {
  /** Answers the guest's TLS, and its CONNECTs. The guest must trust its certificate. */
  authority?: CertificateAuthority;
  /** Used in place of the runtime's `fetch`. It should obey `init.redirect` and `init.signal`. */
  fetch?: (url: string, init: RequestInit) => Response | Promise<Response>;
  /** Non-public destinations to permit: addresses, CIDR blocks, names and `*.suffix` patterns. */
  allow?: readonly string[];
  /** Resolves names for the policy. Default: the system's, but not for `fetch` or `corsProxy`. */
  lookup?: (hostname: string) => Promise<string[]>;
  /**
   * The result of `corsProxyClient`. For another proxy: a prefix to which each URL is appended,
   * percent-encoded, or a function that gives what to fetch in a URL's place (`undefined` for the
   * URL itself).
   */
  corsProxy?: CorsProxyClient | string | ((url: string) => string | undefined);
  /** Tries each site first, and uses `corsProxy` for the origins that fail. Default: false. */
  corsFallback?: boolean;
  /**
   * Whether a browser may follow redirects, which it does before they can be checked. If not, a
   * redirect there is a 403. Default: true, unless there is an `only` or `deny` list.
   */
  followRedirects?: boolean;
  /**
   * Carries the guest's WebSockets. A browser sends the user's own cookies with them, and they do
   * not pass through `fetch` or `corsProxy`. Default: true, but for those three cases.
   */
  webSockets?: boolean;
  /**
   * Used in place of the runtime's WebSocket, as `new WebSocket(url, protocols, { headers })`. The
   * `ws` package's class fits, and can pause a site for a slow guest.
   */
  WebSocket?: new (url: string, protocols: string[], options: never) => object;
  /**
   * Fetches http URLs as https. Default: true on an https page, where http would be blocked, except
   * through `corsProxyClient`.
   */
  upgradeToHttps?: boolean;
  /** Lets `http://PORT.external/` reach that port on the host's localhost. Default: false. */
  external?: boolean;
  /** If false, a body of unknown length ends at close even for HTTP/1.1. Default: true. */
  chunked?: boolean;
  /** A body of unknown length is held up to this size, to give an exact length. Default: 0. */
  maxResponseBufferSize?: number;
  /** An upload is held up to this size, then streamed or, in a browser, refused. Default: 32 MiB. */
  maxRequestBufferSize?: number;
  /** What uploads may hold, in all, while they go on after their guests' resets. Default: 64 MiB. */
  maxAbandonedSize?: number;
  /** The largest WebSocket message, and the most that may wait for a guest. Default: 16 MiB. */
  maxMessageSize?: number;
  /** The most bytes in a request's head, before a 431. Default: 64 KiB. */
  maxHeadSize?: number;
  /** How long a request's head may take from its first byte, before a 408. Default: 60 s. */
  headTimeoutMs?: number;
  /** Reading pauses while this much input waits its turn. Default: 64 KiB. */
  maxPipelinedSize?: number;
  /** How long a fetch may take to give its head, before a 504. Bodies have no limit. Default: 5 min. */
  fetchTimeoutMs?: number;
  /** The source of timers. */
  clock?: Clock;
}
