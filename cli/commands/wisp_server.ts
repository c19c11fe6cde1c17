// The server is imported on demand, so that the other commands run without the `ws` package.

import { type Command, untilAborted } from "../_command.ts";
import { openEventLog } from "../_event_log.ts";
import { UPSTREAM_FLAGS } from "../_flags.ts";
import { outputFor, say } from "../_log.ts";
import { logServerEvent, serverOptions } from "../_server.ts";
import { SERVER_FLAGS } from "../_server_flags.ts";
import { openUpstream } from "../_upstream.ts";

export const wispServer: Command = {
  summary: "Run a Wisp server",
  flags: [
    ...SERVER_FLAGS,
    "max-message-size",
    "max-streams",
    "motd",
    ...UPSTREAM_FLAGS,
    "log",
    "log-file",
  ],
  defaults: { host: "127.0.0.1", port: "6001", upstream: "direct", "shutdown-timeout": "2s" },
  async run(invocation) {
    const { flags, signal, defer } = invocation;
    const options = serverOptions(flags);
    const { serveWisp } = await import("../../adapters/wisp-server/mod.ts");
    const output = outputFor(flags);
    const upstream = await openUpstream(invocation, output);
    const log = openEventLog(invocation, output, { timed: true });
    const server = await serveWisp({
      ...options,
      maxStreams: flags["max-streams"],
      motd: flags.motd,
      upstream,
      onEvent: log && ((event) => logServerEvent(log, event)),
    });
    defer(() => server.close());
    say(`The Wisp server is at ${server.url}`);
    await untilAborted(signal);
  },
};
