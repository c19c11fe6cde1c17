import { publishPort } from "../adapters/direct/mod.ts";
import { messageOf } from "../internal/errors.ts";
import { withPort } from "../internal/hosts.ts";
import { type Gateway, NetworkError, type Target } from "../mod.ts";
import type { Invocation } from "./_command.ts";
import type { Output } from "./_log.ts";

type Entrance = Pick<Gateway, "connect" | "connectUdp">;

/** Opens the host ports of `--publish`. Each leads to its guest, or else to the newest one. */
export async function publishPorts(
  { flags, defer }: Invocation,
  gateway: Entrance,
  { notice, fault, record }: Output,
): Promise<void> {
  const entrance = flags.log ? withLog(gateway, record) : gateway;
  for (const { hostname, port, guestAddress, guestPort, protocol } of flags.publish ?? []) {
    const guest = guestAddress ?? "the guest";
    const destination = `${protocol === "udp" ? "UDP port" : "port"} ${guestPort} of ${guest}`;
    const published = await publishPort(entrance, {
      protocol,
      hostname,
      port,
      target: { hostname: guestAddress, port: guestPort },
      onError(error) {
        // A UDP flow has no end of its own, so it is no fault that its guest leaves first.
        const isAway = error instanceof NetworkError && error.code === "unreachable";
        if (protocol === "tcp" || !isAway) fault(`At ${destination}: ${messageOf(error)}`);
      },
    });
    defer(() => published.close());
    const address = published.localAddress;
    notice(`${withPort(address.hostname, address.port)} leads to ${destination}`);
  }
}

/** `--log`: a line for each connection that is led into a guest. */
function withLog(gateway: Entrance, record: Output["record"]): Entrance {
  async function logged<Stream>(protocol: string, target: Target, opening: Promise<Stream>) {
    const stream = await opening;
    record(`opened ${protocol} into ${target.hostname ?? "the guest"}'s port ${target.port}`);
    return stream;
  }
  return {
    connect: (target) => logged("tcp", target, gateway.connect(target)),
    connectUdp: (target) => logged("udp", target, gateway.connectUdp(target)),
  };
}
