// Linux in QEMU without KVM: QEMU's own slirp beside `guestwire qemu`.
// Needs root, and Debian's qemu-system-x86.

import { createNetwork, ORIGIN } from "../tests/support/kernel_guest.ts";
import { linuxFlags, startMachine, startQemuGateway } from "../tests/support/qemu.ts";
import { interleave, seconds, type Table } from "./measure.ts";

type Network = Awaited<ReturnType<typeof createNetwork>>;

const SLIRP = ["-netdev", "user,id=net0", "-device", "virtio-net-pci,netdev=net0"];
const UPLOAD_SIZE = 32 << 20;

/** Takes in the request's body, and sends as many bytes as its path says. */
const ORIGIN_SERVER = `require("node:http").createServer((request, response) => {
  request.resume().on("end", () => response.end(new Uint8Array(Number(request.url.slice(1)))));
}).listen(80, "${ORIGIN}", () => console.log("ready"));`;

async function startContestant(network: Network, netFlags: string[], downloadSize: number) {
  const linux = await startMachine(network, [...netFlags, ...linuxFlags()]);
  await linux.goOnline();
  const head = `POST /1 HTTP/1.0\\r\\nContent-Length: ${UPLOAD_SIZE}\\r\\n\\r\\n`;
  await linux.run(
    `(printf '${head}'; dd if=/dev/zero bs=1M count=${UPLOAD_SIZE >> 20}) >/tmp/post`,
  );
  const speed = async (size: number, command: string) =>
    size / 1e6 / await seconds(() => linux.run(command));
  // `nc -e` hands over the socket, so `dd` moves large blocks and costs little emulated time.
  const exchange = (send: string) => `nc ${ORIGIN} 80 -e sh -c '${send}; dd of=/dev/null bs=64k'`;
  return async () => [
    await speed(downloadSize, `wget -qO /dev/null http://${ORIGIN}/${downloadSize}`),
    await speed(UPLOAD_SIZE, exchange("dd if=/tmp/post bs=64k")),
  ];
}

export async function benchQemu(isQuick: boolean): Promise<Table[]> {
  const [downloadSize, rounds] = isQuick ? [32 << 20, 1] : [64 << 20, 7];
  await using network = await createNetwork();
  await network.world.start(["node", "--eval", ORIGIN_SERVER]).expect(/ready/);
  const ours = async (mtu: number) => {
    const flags = [`--socket=${network.dir}/net${mtu}`, `--allow=${ORIGIN}`, `--mtu=${mtu}`];
    return (await startQemuGateway(network, ...flags)).qemuFlags;
  };
  const networks = {
    "`-netdev user`": SLIRP,
    "guestwire, direct": await ours(1500),
    "guestwire, direct, MTU 9000": await ours(9000),
  };
  const contestants = await Promise.all(
    Object.values(networks).map((flags) => startContestant(network, flags, downloadSize)),
  );
  await interleave(1, contestants); // to warm up
  const results = await interleave(rounds, contestants);
  return [{
    title: "Linux in QEMU",
    columns: ["Network", "Download MB/s", "Upload MB/s"],
    rows: Object.keys(networks).map((name, index) => [name, ...results[index]]),
  }];
}
