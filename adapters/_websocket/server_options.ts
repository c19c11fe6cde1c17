import type { Clock } from "../../internal/clock.ts";

/** Options that every WebSocket server here takes. */
export interface ServerOptions {
  /** The address to listen on. `127.0.0.1` by default. */
  hostname?: string;
  /** The port to listen on. By default, any free one. */
  port?: number;
  /**
   * Sites whose pages may connect, such as `"https://example.com"`, or `"*"` for all. Pages on
   * loopback and clients that are not browsers always may.
   */
  origins?: readonly string[];
  /** How many WebSockets may be open. 256 by default. */
  maxClients?: number;
  /** The largest message from a client: 1 MiB by default, or for Wisp a quarter of its memory. */
  maxMessageSize?: number;
  /** How long a client may take over each handshake. 10 s by default. */
  handshakeTimeoutMs?: number;
  /** How often to ping. A client that is silent from one to the next is dropped. 30 s by default. */
  pingIntervalMs?: number;
  /** Told of faults that end no more than one client or stream. */
  onError?: (error: unknown) => void;
  /** The source of time. */
  clock?: Clock;
}
