import { epollDialler, tapLink } from "../../adapters/tap/mod.ts";
import { keepFreedMemory } from "../_allocator.ts";
import type { Command } from "../_command.ts";
import { BOOT_FLAGS, GATEWAY_FLAGS, GUEST_FLAGS, UPSTREAM_FLAGS } from "../_flags.ts";
import { openGateway, untilDetached } from "../_gateway.ts";
import { say } from "../_log.ts";

export const tap: Command = {
  summary: "Run a gateway on a new Linux TAP device (needs Deno and root)",
  flags: [
    "name",
    "offload",
    ...UPSTREAM_FLAGS,
    ...GATEWAY_FLAGS,
    ...GUEST_FLAGS,
    ...BOOT_FLAGS,
    "state",
  ],
  defaults: { name: "tap0", upstream: "direct" },
  async run(invocation) {
    const { flags, signal } = invocation;
    const { gateway } = await openGateway(invocation, { dialler: epollDialler });
    gateway.attach(tapLink(flags.name!, { offload: flags.offload }));
    keepFreedMemory();
    say(
      `The gateway ${gateway.address} is on ${flags.name}. Bring it up and ask for a DHCP lease.`,
    );
    await untilDetached(gateway, signal);
  },
};
