import { publishPort } from "../adapters/direct/mod.ts";
import type { Gateway } from "../mod.ts";
import type { Invocation } from "./_command.ts";
import type { Output } from "./_log.ts";

/** Opens the host ports of `--publish`. Each leads to the guest that `gateway` saw last. */
export async function publishPorts(
  { flags, defer }: Invocation,
  gateway: Pick<Gateway, "connect" | "connectUdp">,
  { notice, fault }: Output,
): Promise<void> {
  for (const { hostname, port, guestPort, protocol } of flags.publish ?? []) {
    const target = { port: guestPort };
    const published = await publishPort(gateway, {
      protocol,
      hostname,
      port,
      target,
      onError: fault,
    });
    defer(() => published.close());
    const address = published.localAddress;
    const portName = protocol === "udp" ? "UDP port" : "port";
    notice(`${address.hostname}:${address.port} leads to ${portName} ${guestPort} of the guest`);
  }
}
