/**
 * A Wisp server for any runtime that accepts WebSockets itself, such as `Deno.serve` or a Cloudflare
 * Worker. It imports no `node:` module, so it must be given an upstream.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { directUpstream } from "@guestwire/guestwire/adapters/direct";
 * import { wispUpstream } from "@guestwire/guestwire/adapters/wisp";
 * import { wispHandler } from "@guestwire/guestwire/adapters/wisp-handler";
 *
 * const handler = wispHandler({ upstream: directUpstream(), upgrade: Deno.upgradeWebSocket });
 * const server = Deno.serve({ hostname: "127.0.0.1", port: 0 }, handler);
 *
 * const wisp = wispUpstream(`ws://127.0.0.1:${server.addr.port}/`);
 * await assert.rejects(wisp.connect(server.addr), { code: "blocked" });
 *
 * await handler.close();
 * await server.shutdown();
 * ```
 *
 * @module
 */

import { checkOptions, checkType } from "../../internal/checks.ts";
import type { Upstream } from "../../stack/mod.ts";
import { plainText } from "../_server/front_door.ts";
import type { RequestContext, RequestHandler } from "../_server/handler.ts";
import { FRONT_DOOR_OPTIONS, type FrontDoorOptions } from "../_server/options.ts";
import { Visit } from "../_server/visit.ts";
import type { WispWebSocket } from "../_websocket/types.ts";
import {
  type AcceptWispOptions,
  serveSocket,
  type WispConnection,
} from "../_wisp_server/accept.ts";
import { WISP_SERVICE_OPTIONS, type WispServiceOptions } from "../_wisp_server/options.ts";
import { type WispServerStats, WispService } from "../_wisp_server/service.ts";

export type * from "../_server/types.ts";
export type * from "../_wisp_server/types.ts";

/** Options of {@linkcode wispHandler}. */
export interface WispHandlerOptions extends FrontDoorOptions, Omit<WispServiceOptions, "allow"> {
  /** Where streams go. It brings its own destination policy. */
  upstream: Upstream;
  /** Accepts a WebSocket, with `protocol` if there is one. `Deno.upgradeWebSocket` fits. */
  upgrade(
    request: Request,
    options: { protocol?: string },
  ): { socket: WispWebSocket; response: Response };
}

/** A Wisp server as a function from a request to a response. */
export interface WispHandler extends RequestHandler {
  /** A snapshot of its counters. */
  stats(): WispServerStats;
}

/** Serves Wisp clients of either version on any path, within limits that they all share. */
export function wispHandler(options: WispHandlerOptions): WispHandler {
  checkOptions(options, { ...FRONT_DOOR_OPTIONS, ...WISP_SERVICE_OPTIONS, upgrade: "function" });
  const upgrade = checkType(options.upgrade, "upgrade", "function");
  const service = new WispService(options);
  const { door } = service;

  async function handle(request: Request, context?: RequestContext): Promise<Response> {
    if (request.headers.get("upgrade")?.toLowerCase() !== "websocket") {
      return door.health(request) ?? plainText(426, "This is a WebSocket server");
    }
    const peer = context?.remoteAddr?.hostname;
    const visit = door.checkOrigin(request, peer) ?? await door.enter(request, peer);
    if (!(visit instanceof Visit)) return plainText(visit.status, visit.reason);
    try {
      // Deno closes the request at the upgrade.
      const origin = request.headers.get("origin");
      const protocol = request.headers.get("sec-websocket-protocol")?.split(",")[0].trim();
      const { socket, response } = upgrade(request, { protocol });
      const reportEnd = visit.connected(origin);
      const client = service.accept(socket, protocol ? 2 : 1, visit);
      visit.drop = () => client.abort();
      const served = client.finished.then(() => visit.leave()).then(reportEnd);
      // Without this, a Worker would cut an upload when its WebSocket closes.
      context?.waitUntil?.(served);
      return response;
    } catch (error) {
      visit.leave();
      door.reportDenial(visit.client, "malformed");
      door.onError(error);
      return plainText(400, "The WebSocket could not be accepted");
    }
  }

  return Object.assign(handle, { stats: () => service.stats(), close: () => service.close() });
}

/**
 * Serves Wisp on a WebSocket that you accepted. Checking its Origin, bounding its messages and
 * pinging it are then up to you.
 */
export function acceptWisp(
  socket: WispWebSocket & { readonly protocol?: string },
  options: Omit<AcceptWispOptions, "allow"> & { upstream: Upstream },
): WispConnection {
  return serveSocket(socket, options);
}
