import { publishPort } from "../adapters/direct/mod.ts";
import { messageOf } from "../internal/errors.ts";
import { type Gateway, NetworkError } from "../mod.ts";
import type { Invocation } from "./_command.ts";
import type { Output } from "./_log.ts";

type Entrance = Pick<Gateway, "connect" | "connectUdp">;

/** Opens the host ports of `--publish`. Each leads to the guest that `gateway` saw last. */
export async function publishPorts(
  { flags, defer }: Invocation,
  gateway: Entrance,
  { notice, fault, record }: Output,
): Promise<void> {
  const entrance = flags.log ? withLog(gateway, record) : gateway;
  for (const { hostname, port, guestPort, protocol } of flags.publish ?? []) {
    const destination = `${protocol === "udp" ? "UDP port" : "port"} ${guestPort} of the guest`;
    const published = await publishPort(entrance, {
      protocol,
      hostname,
      port,
      target: { port: guestPort },
      onError(error) {
        // A UDP flow has no end of its own, so it is no fault that its guest leaves first.
        const isAway = error instanceof NetworkError && error.code === "unreachable";
        if (protocol === "tcp" || !isAway) fault(`At ${destination}: ${messageOf(error)}`);
      },
    });
    defer(() => published.close());
    const address = published.localAddress;
    notice(`${address.hostname}:${address.port} leads to ${destination}`);
  }
}

/** `--log`: a line for each connection that is led into a guest. */
function withLog(gateway: Entrance, record: Output["record"]): Entrance {
  async function logged<Stream>(protocol: string, port: number, opening: Promise<Stream>) {
    const stream = await opening;
    record(`opened ${protocol} into the guest's port ${port}`);
    return stream;
  }
  return {
    connect: (target) => logged("tcp", target.port, gateway.connect(target)),
    connectUdp: (target) => logged("udp", target.port, gateway.connectUdp(target)),
  };
}
