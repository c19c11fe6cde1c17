import { listen } from "../../adapters/_node/listen.ts";
import { type Command, untilAborted } from "../_command.ts";
import { BOOT_FLAGS, GATEWAY_FLAGS, GUEST_FLAGS, UPSTREAM_FLAGS } from "../_flags.ts";
import { openGateway } from "../_gateway.ts";
import { say, warn } from "../_log.ts";
import { machineServer } from "../_machines.ts";
import { checkVacant, listenPrivately } from "../_unix_socket.ts";
import { UsageError } from "../_usage_error.ts";

export const qemu: Command = {
  summary: "Run a gateway for QEMU machines, on a Unix socket or a loopback port",
  flags: [
    "socket",
    "port",
    "isolate",
    "max-clients",
    ...UPSTREAM_FLAGS,
    ...GATEWAY_FLAGS,
    ...GUEST_FLAGS,
    ...BOOT_FLAGS,
    "state",
  ],
  defaults: { upstream: "direct" },
  async run(invocation) {
    const { flags: { socket: path, port, mtu, isolate }, signal, defer } = invocation;
    if ((path === undefined) === (port === undefined)) {
      throw new UsageError("Give either --socket PATH or --port N");
    }
    // First, so that a second start leaves the first one's capture and state alone.
    if (path) await checkVacant(path);
    const { gateway } = await openGateway(invocation);
    const server = machineServer(gateway, invocation);

    let netdev: string;
    if (path) {
      defer(await listenPrivately(server, path));
      // In QEMU's options, two commas stand for one.
      netdev = `stream,id=net0,server=off,addr.type=unix,addr.path=${path.replaceAll(",", ",,")}`;
    } else {
      const address = await listen(server, "127.0.0.1", port!);
      netdev = `socket,id=net0,connect=${address.hostname}:${address.port}`;
    }
    server.on("error", warn);

    const device = `virtio-net-pci,netdev=net0${mtu ? `,host_mtu=${mtu}` : ""}`;
    say(`The gateway ${gateway.address} is ready. Give QEMU these flags:`);
    say(`  -netdev ${shellWord(netdev)} -device ${device}`);
    if (!isolate) say("For each further machine, add a mac= of its own to the -device.");
    await untilAborted(signal);
  },
};

/** Quotes `text` if a shell would otherwise split or expand it. */
function shellWord(text: string): string {
  return /^[\w,.:=/@+-]+$/.test(text) ? text : `'${text.replaceAll("'", `'\\''`)}'`;
}
