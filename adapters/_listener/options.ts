// Apart from the listener, so that a user's type check needs neither Node's types nor those of `ws`.

import type { OptionTypes } from "../../internal/checks.ts";
import { FRONT_DOOR_OPTIONS, type FrontDoorOptions } from "../_server/options.ts";

/** Options that every WebSocket server here takes. */
export interface ServerOptions extends FrontDoorOptions {
  /** The address to listen on. `127.0.0.1` by default. */
  hostname?: string;
  /** The port to listen on. By default, any free one. */
  port?: number;
  /** The largest message from a client: 1 MiB by default, or for Wisp a quarter of its memory. */
  maxMessageSize?: number;
  /** How often to ping. A client that is silent from one to the next is dropped. 30 s by default. */
  pingIntervalMs?: number;
}

export const SERVER_OPTIONS: OptionTypes<ServerOptions> = {
  ...FRONT_DOOR_OPTIONS,
  hostname: "string",
  port: "any",
  maxMessageSize: "any",
  pingIntervalMs: "any",
};
