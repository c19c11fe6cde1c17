import process from "node:process";
import type { Flags } from "./_flags.ts";
import { toInteger } from "./_values.ts";
import { warn } from "./_log.ts";
import { UsageError } from "./_usage_error.ts";

export function serverOptions(flags: Flags) {
  const password = flags.password ?? process.env.GUESTWIRE_PASSWORD;
  // An unset shell variable must not open the server to everyone.
  if (password === "") throw new UsageError("The password is empty");
  return {
    hostname: flags.host,
    port: toInteger("port", flags.port!, 0, 0xffff),
    password,
    origins: flags.origin,
    maxClients: count(flags, "max-clients"),
    maxMessageSize: count(flags, "max-message-size"),
    onError: warn,
  };
}

export function count(flags: Flags, name: "max-clients" | "max-message-size" | "max-streams") {
  const text = flags[name];
  return text === undefined ? undefined : toInteger(name, text, 1, 2 ** 31 - 1);
}
