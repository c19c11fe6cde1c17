// The server is imported on demand, so that the other commands run without the `ws` package.

import { type Command, untilAborted } from "../_command.ts";
import { ConnectionLog } from "../_connection_log.ts";
import { openEventLog } from "../_event_log.ts";
import { UPSTREAM_FLAGS } from "../_flags.ts";
import { outputFor, say } from "../_log.ts";
import { serverOptions } from "../_server.ts";
import { SERVER_FLAGS } from "../_server_flags.ts";
import { openUpstream } from "../_upstream.ts";

export const wispServer: Command = {
  summary: "Run a Wisp server",
  flags: [...SERVER_FLAGS, "max-streams", "motd", ...UPSTREAM_FLAGS, "log", "log-file"],
  defaults: { host: "127.0.0.1", port: "6001", upstream: "direct" },
  async run(invocation) {
    const { flags, signal, defer } = invocation;
    const options = {
      ...serverOptions(flags),
      maxStreams: flags["max-streams"],
      motd: flags.motd,
    };
    const { serveWisp } = await import("../../adapters/wisp-server/mod.ts");
    const output = outputFor(flags);
    const upstream = await openUpstream(invocation, output);
    const events = openEventLog(invocation, output);
    const log = events && new ConnectionLog(events);
    const server = await serveWisp({
      ...options,
      upstream: log?.watchUpstream(upstream) ?? upstream,
      onRefusal: log?.onRefusal,
    });
    defer(() => server.close());
    say(`The Wisp server is at ${server.url}`);
    await untilAborted(signal);
  },
};
