import type { Address, Clock, Target } from "../../stack/mod.ts";

/** Options of {@linkcode publishPort}. */
export interface PublishOptions {
  /** `"tcp"` by default. */
  protocol?: "tcp" | "udp";
  /** The host's address to listen on; 127.0.0.1 by default. */
  hostname?: string;
  /** The host's port; 0 picks a free one. */
  port: number;
  /** Where in the guests' network each connection goes. */
  target: Target;
  /** How many connections may be open; 1024 by default. A new UDP client displaces the stalest. */
  maxConnections?: number;
  /** How long a UDP client's flow lasts with no datagram either way. 60 seconds by default. */
  idleTimeoutMs?: number;
  /** Told when a connection cannot be passed on. A TCP client gets a reset. */
  onError?: (error: unknown) => void;
  /** The source of timers. */
  clock?: Clock;
}

/** A host port that leads into a guest. */
export interface PublishedPort {
  /** Where it listens. */
  readonly localAddress: Address;
  /** Stops listening, and resets its connections. */
  close(): void;
}

/** The options once checked. Their `onError` never throws. */
export type PublishSettings = Required<Omit<PublishOptions, "protocol" | "target">>;
