import { tapLink } from "../../adapters/tap/mod.ts";
import { createGateway } from "../../mod.ts";
import { keepFreedMemory } from "../_allocator.ts";
import { type Command, untilAborted } from "../_command.ts";
import { GATEWAY_FLAGS, UPSTREAM_FLAGS } from "../_flags.ts";
import { gatewayOptions, publishPorts } from "../_gateway.ts";
import { say } from "../_log.ts";
import { observer } from "../_observe.ts";
import { useStateFile } from "../_state_file.ts";
import { openUpstream } from "../_upstream.ts";

export const tap: Command = {
  summary: "Run a gateway on a new Linux TAP device (needs Deno and root)",
  flags: ["name", "offload", ...UPSTREAM_FLAGS, ...GATEWAY_FLAGS, "state"],
  defaults: { name: "tap0", upstream: "direct" },
  async run(invocation) {
    const { flags, signal, defer } = invocation;
    const gateway = createGateway(gatewayOptions(flags, await openUpstream(invocation)));
    observer(invocation)(gateway);
    if (flags.state !== undefined) defer(useStateFile(flags.state, gateway));
    defer(() => gateway.close());
    await publishPorts(invocation, gateway);
    gateway.attach(tapLink(flags.name!, { offload: flags.offload }));
    keepFreedMemory();
    say(
      `The gateway ${gateway.address} is on ${flags.name}. Bring it up and ask for a DHCP lease.`,
    );
    await new Promise((resolve, reject) => {
      gateway.on("detach", () => reject(new Error("The gateway has lost its link")));
      untilAborted(signal).then(resolve);
    });
  },
};
