// What the commands that run a server share.

import process from "node:process";
import type { ServerEvent } from "../adapters/_server/events.ts";
import { ConnectionLog } from "./_connection_log.ts";
import { type EventLog, forClient } from "./_event_log.ts";
import type { Flags } from "./_flags.ts";
import { warn } from "./_log.ts";
import { UsageError } from "./_usage_error.ts";
import { warnOfWildcardOrigins } from "./_warnings.ts";

/** What the flags ask of a server's front door. */
export function frontDoorOptions(flags: Flags) {
  const password = flags.password ?? process.env.GUESTWIRE_PASSWORD;
  // An unset shell variable must not open the server to everyone.
  if (password === "") throw new UsageError("The password is empty");
  warnOfWildcardOrigins(flags);
  return {
    password,
    origins: flags.origin,
    trustedProxies: flags["trusted-proxy"],
    maxClients: flags["max-clients"],
    maxClientsPerAddress: flags["max-clients-per-address"],
    maxStreamsPerSecond: flags["max-streams-per-second"],
    maxBytesPerSecond: flags["max-bytes-per-second"],
    shutdownMs: flags["shutdown-timeout"],
    onError: warn,
  };
}

/** What the flags ask of a WebSocket server. */
export function serverOptions(flags: Flags) {
  const { host: hostname, port, "max-message-size": maxMessageSize } = flags;
  return { ...frontDoorOptions(flags), hostname, port, maxMessageSize };
}

/** Records a server's `event`. */
export function logServerEvent(serverLog: EventLog, event: ServerEvent): void {
  if (event.type === "drain") {
    const { clients } = event;
    return serverLog("drain", { clients }, `draining, with ${clients} connected`);
  }
  const log = forClient(serverLog, event.client);
  const { type, client: _, ...fields } = event;
  const page = "origin" in event && event.origin ? ` from a page of ${event.origin}` : "";
  switch (event.type) {
    case "connect":
      return log(type, fields, `connected${page}`);
    case "disconnect":
      return log(type, fields, `disconnected after ${(event.durationMs / 1000).toFixed(1)} s`);
    case "denied":
      return log(type, fields, `denied${page}: ${event.rule}`);
    case "limit":
      return log(type, fields, `reached the limit ${event.limit}`);
    case "dial":
      return new ConnectionLog(log).onDial(event);
    case "refusal":
      return new ConnectionLog(log).onRefusal(event);
    case "request":
      return new ConnectionLog(log).onRequest(event);
  }
}
