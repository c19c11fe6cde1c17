import { checkRange, type OptionTypes } from "../../internal/checks.ts";
import type { Clock } from "../../internal/clock.ts";
import type { RefusalEvent, Upstream } from "../../stack/mod.ts";
import type { DestinationLists } from "../_policy/restrictions.ts";
import { passwordTest } from "../_server/password.ts";

/** How Wisp is served on a WebSocket, whoever accepted it. */
export interface WispServiceOptions extends DestinationLists {
  /** Where streams go. In `adapters/wisp-server`, the host's sockets by default. */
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
  /** Told of each destination that a list or the upstream's policy refuses, and by which rule. */
  onRefusal?: (refusal: RefusalEvent) => void;
  /** The source of time. */
  clock?: Clock;
}

export const WISP_SERVICE_OPTIONS: OptionTypes<WispServiceOptions> = {
  upstream: "any",
  allow: "any",
  only: "any",
  deny: "any",
  password: "string",
  motd: "string",
  maxStreams: "any",
  maxBufferSize: "any",
  maxMemorySize: "any",
  handshakeTimeoutMs: "any",
  connectTimeoutMs: "any",
  shutdownMs: "any",
  onError: "function",
  onRefusal: "function",
  clock: "any",
};

export type WispServiceSettings = ReturnType<typeof settingsOf>;

/** Checks the options that the front door does not read, and fills in their defaults. */
export function settingsOf(options: WispServiceOptions) {
  const {
    maxStreams = 4096,
    maxBufferSize = 16 << 20,
    maxMemorySize = 512 << 20,
    connectTimeoutMs = 30_000,
  } = options;
  const limits = { maxStreams, maxBufferSize, maxMemorySize, connectTimeoutMs };
  for (const [name, value] of Object.entries(limits)) checkRange(name, value, 1, Infinity);
  return { ...limits, isPassword: passwordTest(options.password), motd: options.motd };
}
