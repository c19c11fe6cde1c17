// The server is imported on demand, so that the other commands run without the `ws` package.

import { type Gateway, NetworkError } from "../../mod.ts";
import { type Command, untilAborted } from "../_command.ts";
import { BOOT_FLAGS, GATEWAY_FLAGS, GUEST_FLAGS, UPSTREAM_FLAGS } from "../_flags.ts";
import { planGateways } from "../_gateway.ts";
import { say } from "../_log.ts";
import { publishPorts } from "../_publish.ts";
import { logServerEvent, serverOptions } from "../_server.ts";
import { SERVER_FLAGS } from "../_server_flags.ts";

export const relay: Command = {
  summary: "Give each WebSocket client a gateway, as v86's ws:// relay",
  flags: [
    ...SERVER_FLAGS,
    "max-message-size",
    ...UPSTREAM_FLAGS,
    ...GATEWAY_FLAGS,
    ...GUEST_FLAGS,
    ...BOOT_FLAGS,
  ],
  defaults: { host: "127.0.0.1", port: "6002", upstream: "direct", "shutdown-timeout": "0s" },
  async run(invocation) {
    const { flags, signal, defer } = invocation;
    const options = serverOptions(flags);
    const plan = await planGateways(invocation, { timed: true });
    const gateways = new Set<Gateway>();
    const { serveRelay } = await import("../../adapters/relay/mod.ts");
    const server = await serveRelay({
      ...options,
      gateway: plan.options,
      onEvent(event) {
        // Each gateway logs its own refusals.
        if (plan.log && event.type !== "refusal") logServerEvent(plan.log, event);
      },
      onGateway(gateway, client) {
        plan.equip(gateway, client.hostname);
        gateways.add(gateway);
        gateway.on("detach", () => gateways.delete(gateway));
      },
    });
    defer(() => server.close());
    await publishPorts(invocation, newestOf(gateways), plan.output);
    say(`The relay is at ${server.url}`);
    await untilAborted(signal);
  },
};

/** Connects into the guest of whichever client came last. */
function newestOf(gateways: Set<Gateway>): Pick<Gateway, "connect" | "connectUdp"> {
  function newest(): Gateway {
    const gateway = [...gateways].at(-1);
    if (gateway) return gateway;
    throw new NetworkError("unreachable", "No guest is connected");
  }
  return {
    connect: async (...args) => await newest().connect(...args),
    connectUdp: async (...args) => await newest().connectUdp(...args),
  };
}
