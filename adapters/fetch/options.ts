import type { Clock } from "../../internal/clock.ts";
import type { CertificateAuthority } from "../../tls/mod.ts";
import type { DestinationLists } from "../_policy/restrictions.ts";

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
   * A prefix to which each URL is appended, percent-encoded. Or a function that gives what to fetch
   * in a URL's place, or `undefined` for the URL itself.
   */
  corsProxy?: string | ((url: string) => string | undefined);
  /** Tries each site first, and uses `corsProxy` for the origins that fail. Default: false. */
  corsFallback?: boolean;
  /**
   * Whether a browser may follow redirects, which it does before they can be checked. If not, a
   * redirect there is a 403. Default: true, unless there is an `only` or `deny` list.
   */
  followRedirects?: boolean;
  /** Fetches http URLs as https. Default: true on an https page, where http would be blocked. */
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
