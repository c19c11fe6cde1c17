import process from "node:process";
import type { Flags } from "./_flags.ts";
import { warn } from "./_log.ts";
import { UsageError } from "./_usage_error.ts";

/** What the flags ask of a WebSocket server. */
export function serverOptions(flags: Flags) {
  const password = flags.password ?? process.env.GUESTWIRE_PASSWORD;
  // An unset shell variable must not open the server to everyone.
  if (password === "") throw new UsageError("The password is empty");
  return {
    hostname: flags.host,
    port: flags.port,
    password,
    origins: flags.origin,
    maxClients: flags["max-clients"],
    maxMessageSize: flags["max-message-size"],
    onError: warn,
  };
}
