import { checkMethods, checkOptions, checkRange } from "../../internal/checks.ts";
import type { DefaultUpstream } from "../_server/upstream.ts";
import type { WispWebSocket } from "../_websocket/types.ts";
import { WISP_SERVICE_OPTIONS, type WispServiceOptions } from "./options.ts";
import { WispService } from "./service.ts";

/** Options of `acceptWisp`. */
export interface AcceptWispOptions extends WispServiceOptions {
  /**
   * 2 if you agreed to a subprotocol, and otherwise 1. By default it follows the socket's
   * `protocol`, which `Deno.upgradeWebSocket` leaves empty.
   */
  version?: 1 | 2;
}

/** Wisp being served on one WebSocket. */
export interface WispConnection {
  /** Resolves when the WebSocket and all its streams are over. */
  readonly closed: Promise<void>;
  /** Gives open streams `shutdownMs` to finish, resets the rest, and closes the WebSocket. */
  close(): Promise<void>;
}

/** Serves one WebSocket, with limits and a memory budget of its own. */
export function serveSocket(
  socket: WispWebSocket & { readonly protocol?: string },
  options: AcceptWispOptions,
  byDefault?: DefaultUpstream,
): WispConnection {
  checkMethods(socket, "socket", "send", "close", "addEventListener");
  checkOptions(options, { ...WISP_SERVICE_OPTIONS, version: "any" });
  const { version = socket.protocol ? 2 : 1 } = options;
  checkRange("version", version, 1, 2);
  const service = new WispService(options, byDefault);
  const visit = service.door.open();
  const close = () => service.close();
  const { finished } = service.accept(socket, version, visit);
  return { closed: finished.then(() => visit.leave()).then(close), close };
}
