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

import { checkOptions } from "../../internal/checks.ts";
import type { Address } from "../../internal/streams.ts";
import { planDescriptors } from "../_listener/descriptors.ts";
import { SERVER_OPTIONS, type ServerOptions } from "../_listener/options.ts";
import { listenWebSocket } from "../_listener/websocket.ts";
import { checkRuntime } from "../_node/runtime.ts";
import type { WispWebSocket } from "../_websocket/types.ts";
import {
  type AcceptWispOptions,
  serveSocket,
  type WispConnection,
} from "../_wisp_server/accept.ts";
import { WISP_SERVICE_OPTIONS, type WispServiceOptions } from "../_wisp_server/options.ts";
import { type WispServerStats, WispService } from "../_wisp_server/service.ts";
import { directUpstream } from "../direct/mod.ts";
import { chargePartialMessages, FREE_MESSAGE_SIZE } from "./_partial_messages.ts";

export type {
  Clock,
  FrontDoorOptions,
  RefusalEvent,
  RequestEvent,
  ServerEvent,
} from "../_server/types.ts";
export type * from "../_wisp_server/types.ts";
export type { ServerOptions };

/** Options of {@linkcode serveWisp}. */
export interface WispServerOptions extends ServerOptions, WispServiceOptions {}

/** A listening Wisp server. */
export interface WispServer {
  /** What to give to clients, such as `ws://127.0.0.1:6001/`. */
  readonly url: string;
  /** Where it listens. */
  readonly localAddress: Address;
  /** A snapshot of its counters. */
  stats(): WispServerStats;
  /** Turns new clients away, gives open streams `shutdownMs` to finish, and stops listening. */
  close(): Promise<void>;
}

/** Listens for Wisp clients of either version on any path, and answers `GET /health`. */
export async function serveWisp(options: WispServerOptions = {}): Promise<WispServer> {
  checkRuntime();
  checkOptions(options, { ...SERVER_OPTIONS, ...WISP_SERVICE_OPTIONS });
  const { maxClients } = planDescriptors(options.maxClients);
  const service = new WispService({ ...options, maxClients }, directUpstream);
  const { maxMessageSize = largestMessageWithin(service.settings.maxMemorySize) } = options;
  const listener = await listenWebSocket(
    { ...options, maxMessageSize },
    service.door,
    (socket, visit, connection) => {
      const client = service.accept(socket, socket.protocol ? 2 : 1, visit);
      chargePartialMessages(socket, connection, client);
    },
  );
  let closing: Promise<void> | undefined;
  return {
    url: listener.url,
    localAddress: listener.address,
    stats: () => service.stats(),
    close: () => closing ??= service.close().then(listener.close),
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
  checkRuntime();
  return serveSocket(socket, options, directUpstream);
}

/** Half of a client's share of the budget, which leaves the rest for its streams. */
function largestMessageWithin(maxMemorySize: number): number {
  return Math.min(Math.max(Math.floor(maxMemorySize / 4), FREE_MESSAGE_SIZE), 2 ** 31 - 1);
}
