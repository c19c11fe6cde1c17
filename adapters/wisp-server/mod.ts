/**
 * A Wisp server over any upstream, for Deno and Node. By default it listens on loopback, refuses
 * the pages of other sites, and reaches only public destinations.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { wispUpstream } from "@guestwire/guestwire/adapters/wisp";
 * import { serveWisp } from "@guestwire/guestwire/adapters/wisp-server";
 *
 * const server = await serveWisp({ password: "sesame" });
 * const wisp = wispUpstream(server.url, { credentials: { password: "sesame" } });
 * await assert.rejects(wisp.connect(server.localAddress), { code: "blocked" });
 *
 * wisp.close();
 * await server.close();
 * ```
 *
 * @module
 */

import { checkMethods, checkRange } from "../../internal/checks.ts";
import type { Address } from "../../internal/streams.ts";
import type { ServerOptions } from "../_websocket/server_options.ts";
import { listenWebSocket } from "../_websocket/listener.ts";
import type { WispWebSocket } from "../_websocket/types.ts";
import { chargeArrivals, FREE_MESSAGE_SIZE } from "./_arrivals.ts";
import { WispService } from "./_service.ts";
import type { WispServiceOptions } from "./options.ts";

export type { Clock } from "../../internal/clock.ts";
export type { ByteStream, DatagramFlow } from "../../internal/streams.ts";
export type {
  DialOptions,
  MemoryAccount,
  NameVerdict,
  RefusalEvent,
  Upstream,
} from "../../stack/mod.ts";
export type { DestinationLists } from "../_policy/restrictions.ts";
export type { Address, ServerOptions, WispServiceOptions, WispWebSocket };

/** Options of {@linkcode serveWisp}. */
export interface WispServerOptions extends ServerOptions, WispServiceOptions {}

/** Options of {@linkcode acceptWisp}. */
export interface AcceptWispOptions extends WispServiceOptions {
  /**
   * 2 if you agreed to a subprotocol, and otherwise 1. By default it follows the socket's
   * `protocol`, which `Deno.upgradeWebSocket` leaves empty.
   */
  version?: 1 | 2;
}

/** What a Wisp server is doing now. */
export interface WispServerStats {
  /** Open WebSockets. */
  clients: number;
  /** Streams that hold a connection to a target, or are dialling one. */
  streams: number;
  /** The bytes held for slow targets, and of long messages that are still arriving. */
  memoryUsed: number;
  /** How often each limit has refused or cut something, by the name of its option. */
  limitsHit: Record<string, number>;
}

/** A listening Wisp server. */
export interface WispServer {
  /** What to give to clients, such as `ws://127.0.0.1:6001/`. */
  readonly url: string;
  /** Where it listens. */
  readonly localAddress: Address;
  /** A snapshot of its counters. */
  stats(): WispServerStats;
  /** Stops listening, gives open streams `shutdownMs` to finish, and resets the rest. */
  close(): Promise<void>;
}

/** Wisp being served on one WebSocket. */
export interface WispConnection {
  /** Resolves when the WebSocket and all its streams are over. */
  readonly closed: Promise<void>;
  /** Gives open streams `shutdownMs` to finish, resets the rest, and closes the WebSocket. */
  close(): Promise<void>;
}

/** Listens for Wisp clients of either version on any path, and answers `GET /health`. */
export async function serveWisp(options: WispServerOptions = {}): Promise<WispServer> {
  const service = new WispService(options);
  const { maxMemorySize, onLimit } = service.context;
  const { maxMessageSize = largestMessageWithin(maxMemorySize) } = options;
  const listener = await listenWebSocket({ ...options, maxMessageSize }, {
    accept(socket, connection) {
      const client = service.accept(socket, socket.protocol ? 2 : 1);
      chargeArrivals(socket, connection, client, onLimit);
      return client;
    },
    onLimit,
  });
  return {
    url: listener.url,
    localAddress: listener.address,
    stats: () => ({
      clients: listener.clientCount,
      streams: service.streamCount,
      memoryUsed: service.memory.used,
      limitsHit: { ...service.limitsHit },
    }),
    close: () => listener.close(service.close()),
  };
}

/**
 * Serves Wisp on a WebSocket that you accepted. Checking its Origin, bounding its messages and
 * pinging it are then up to you.
 */
export function acceptWisp(
  socket: WispWebSocket & { readonly protocol: string },
  options: AcceptWispOptions = {},
): WispConnection {
  checkMethods(socket, "socket", "send", "close", "addEventListener");
  const { version = socket.protocol ? 2 : 1 } = options;
  checkRange("version", version, 1, 2);
  const service = new WispService(options);
  const close = () => service.close();
  return { closed: service.accept(socket, version).finished.then(close), close };
}

/** Half of a client's share of the budget, which leaves the rest for its streams. */
function largestMessageWithin(maxMemorySize: number): number {
  return Math.min(Math.max(Math.floor(maxMemorySize / 4), FREE_MESSAGE_SIZE), 2 ** 31 - 1);
}
