import type { RefusalEvent, RequestEvent } from "../../stack/mod.ts";

/**
 * Something that happened at a server. `client` is an IP address. No event holds a password, or the
 * path or query by which the server was reached.
 */
export type ServerEvent =
  /** A WebSocket was accepted. */
  | { type: "connect"; client: string; origin?: string }
  /** A WebSocket closed. */
  | { type: "disconnect"; client: string; durationMs: number }
  /** A client was turned away. `rule` names the option behind that, or is `"draining"` or `"malformed"`. */
  | { type: "denied"; client: string; rule: string; origin?: string }
  /** A client met a limit. Each limit is reported once for each client. */
  | { type: "limit"; client: string; limit: string }
  /** A stream was opened, or failed to open for the reason in `cause`. */
  | {
    type: "dial";
    client: string;
    protocol: "tcp" | "udp";
    hostname: string;
    port: number;
    cause?: string;
  }
  /** The destination policy refused a destination. */
  | { type: "refusal"; client: string } & RefusalEvent
  /** The CORS proxy fetched a request, or failed to. Its `url` has the site's query. */
  | { type: "request"; client: string } & RequestEvent
  /** The server began to drain. */
  | { type: "drain"; clients: number };
