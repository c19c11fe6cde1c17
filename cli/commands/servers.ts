// The servers are imported on demand, so that the other commands run without the `ws` package.

import process from "node:process";
import { type Gateway, NetworkError } from "../../mod.ts";
import { type Command, untilAborted, UsageError } from "../_command.ts";
import { type Flags, GATEWAY_FLAGS, SERVER_FLAGS, toInteger, UPSTREAM_FLAGS } from "../_flags.ts";
import { gatewayOptions, publishPorts } from "../_gateway.ts";
import { say, warn } from "../_log.ts";
import { observer } from "../_observe.ts";
import { openUpstream } from "../_upstream.ts";

export const relay: Command = {
  summary: "Give each WebSocket client a gateway, as v86's ws:// relay",
  flags: [...SERVER_FLAGS, ...UPSTREAM_FLAGS, ...GATEWAY_FLAGS],
  defaults: { host: "127.0.0.1", port: "6002", upstream: "direct" },
  async run(invocation) {
    const { flags, signal, defer } = invocation;
    const options = serverOptions(flags);
    const gateway = gatewayOptions(flags, await openUpstream(invocation));
    const observe = observer(invocation);
    const gateways = new Set<Gateway>();
    const { serveRelay } = await import("../../adapters/relay/mod.ts");
    const server = await serveRelay({
      ...options,
      gateway,
      onGateway(gateway) {
        observe(gateway);
        gateways.add(gateway);
        gateway.on("detach", () => gateways.delete(gateway));
      },
    });
    defer(() => server.close());
    await publishPorts(invocation, {
      connect: (target, options) =>
        [...gateways].at(-1)?.connect(target, options) ??
          Promise.reject(new NetworkError("unreachable", "No guest is connected")),
    });
    say(`The relay is at ${server.url}`);
    await untilAborted(signal);
  },
};

export const wispServer: Command = {
  summary: "Run a Wisp server",
  flags: [...SERVER_FLAGS, "max-streams", "motd", ...UPSTREAM_FLAGS],
  defaults: { host: "127.0.0.1", port: "6001", upstream: "direct" },
  async run(invocation) {
    const { flags, signal, defer } = invocation;
    const options = {
      ...serverOptions(flags),
      maxStreams: count(flags, "max-streams"),
      motd: flags.motd,
    };
    const { serveWisp } = await import("../../adapters/wisp-server/mod.ts");
    const server = await serveWisp({ ...options, upstream: await openUpstream(invocation) });
    defer(() => server.close());
    say(`The Wisp server is at ${server.url}`);
    await untilAborted(signal);
  },
};

function serverOptions(flags: Flags) {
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

function count(flags: Flags, name: "max-clients" | "max-message-size" | "max-streams") {
  const text = flags[name];
  return text === undefined ? undefined : toInteger(name, text, 1, 2 ** 31 - 1);
}
