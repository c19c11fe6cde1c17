import { type Clock, systemClock } from "../../internal/clock.ts";
import { checkClock, checkOptions, checkRange } from "../../internal/checks.ts";
import { ignore } from "../../internal/errors.ts";
import { WispClientSession, type WispCredentials } from "../../wisp/mod.ts";
import type { DestinationLists } from "../_policy/restrictions.ts";
import type { WispWebSocket } from "../_websocket/types.ts";

/** Options of {@linkcode wispUpstream}. */
export interface WispUpstreamOptions extends DestinationLists {
  /** The class to use in place of the global one. If its sockets can pause, they will. */
  WebSocket?: new (url: string, protocols: string[]) => WispWebSocket;
  /** For a server that asks for a password. */
  credentials?: WispCredentials;
  /** Called with the server's message of the day. Escape it before showing it. */
  onMotd?: (motd: string) => void;
  /** The silence that ends a half-closed stream, if the server has no half-close. 5 s by default. */
  quietMs?: number;
  /** The unread bytes at which a stream is cut, if the server sends regardless. 32 MiB by default. */
  maxBufferSize?: number;
  /** How long one stalled stream may keep the socket paused for the others. 2 s by default. */
  maxPauseMs?: number;
  /** How long a dial may take, including any wait for the server. 20 s by default. */
  connectTimeoutMs?: number;
  /** How many dials may wait for the server. 1024 by default. */
  maxWaitingDials?: number;
  /** The source of time. */
  clock?: Clock;
}

export type WispUpstreamSettings = ReturnType<typeof settingsOf>;

/** Checks the options, and fills in their defaults. */
export function settingsOf(url: string | URL, options: WispUpstreamOptions) {
  const {
    WebSocket = globalThis.WebSocket,
    quietMs = 5000,
    maxBufferSize = 33554432,
    maxPauseMs = 2000,
    connectTimeoutMs = 20000,
    maxWaitingDials = 1024,
    clock = systemClock,
  } = checkOptions(options, {
    WebSocket: "function",
    credentials: "any",
    onMotd: "function",
    only: "any",
    deny: "any",
    quietMs: "any",
    maxBufferSize: "any",
    maxPauseMs: "any",
    connectTimeoutMs: "any",
    maxWaitingDials: "any",
    clock: "any",
  });
  const limits = { quietMs, maxBufferSize, maxPauseMs, connectTimeoutMs, maxWaitingDials };
  for (const [name, value] of Object.entries(limits)) checkRange(name, value, 1, Infinity);
  checkClock(clock);
  // Bad credentials should fail now, rather than at the first dial.
  new WispClientSession({ send: ignore, credentials: options.credentials });
  const href = URL.canParse(url) ? new URL(url).href : "";
  if (!/^wss?:/.test(href)) throw new TypeError("A Wisp URL starts with ws:// or wss://");
  if (!WebSocket) throw new TypeError("No global WebSocket: pass one as an option");
  return { ...options, ...limits, href, WebSocket, clock };
}
