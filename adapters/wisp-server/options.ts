import type { Clock } from "../../internal/clock.ts";
import type { Upstream } from "../../stack/mod.ts";

/** How Wisp is served on a WebSocket, whoever accepted it. */
export interface WispServiceOptions {
  /** Where streams go. By default the host's sockets, under the destination policy. */
  upstream?: Upstream;
  /** Non-public destinations that the default upstream may reach: addresses, CIDR blocks, names. */
  allow?: readonly string[];
  /** Demanded of every client, with any username. Version 1 clients cannot give it. */
  password?: string;
  /** The message of the day. */
  motd?: string;
  /** How many streams one client may have open. 4096 by default. */
  maxStreams?: number;
  /** The bytes that one stream may hold for a slow target. 16 MiB by default. */
  maxBufferSize?: number;
  /** The bytes that all streams together may hold. 512 MiB by default; a client may take half. */
  maxMemorySize?: number;
  /** How long a client may take over each handshake. 10 s by default. */
  handshakeTimeoutMs?: number;
  /** How long a target may take to answer. 30 s by default. */
  connectTimeoutMs?: number;
  /** How long open streams get to finish when the server stops. 2 s by default. */
  shutdownMs?: number;
  /** Told of faults that end no more than one client or stream. */
  onError?: (error: unknown) => void;
  /** The source of time. */
  clock?: Clock;
}
