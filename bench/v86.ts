// The real guest's wget, through v86's own backends and through guestwire.

import { connectV86 } from "../adapters/v86/mod.ts";
import { start } from "../tests/support/process.ts";
import { startGuest } from "../tests/support/v86_guest.ts";
import { interleave, seconds, type Table } from "./measure.ts";

const DOWNLOAD_SIZE = 24 << 20;
const UPLOAD_SIZE = 8 << 20;
const WARM_UPS = 4;
const ROUNDS = 7;

/** Fills /tmp/body, and lets 127.0.0.1 mean the Wisp server's loopback rather than the guest's. */
const PREPARE = [
  `dd if=/dev/zero bs=4096 count=1 2>/dev/null | tr '\\0' x >/tmp/body`,
  `while [ $(stat -c%s /tmp/body) -lt ${UPLOAD_SIZE} ]; do cat /tmp/body /tmp/body >/tmp/2; mv /tmp/2 /tmp/body; done`,
  "ip address flush lo; echo 1 >/proc/sys/net/ipv4/conf/all/route_localnet",
].join("; ");

async function startContestant(type: string, backend: string, port: string, isOurs: boolean) {
  const relay_url = backend === "fetch" ? "fetch" : `wisp://127.0.0.1:${port}/`;
  const net_device = { type, relay_url, dns_method: "static" as const };
  const guest = isOurs
    ? await startGuest(
      { net_device: { type } },
      (emulator) => connectV86(emulator, net_device, { fetch: { external: true } }),
    )
    : await startGuest({ net_device });
  await guest.lease();
  await guest.run(PREPARE);
  const site = backend === "fetch" ? `http://${port}.external` : `http://127.0.0.1:${port}`;
  const speed = async (size: number, args: string) =>
    size / 1e6 / await seconds(() => guest.run(`wget -qO /dev/null ${args}`));
  await guest.emulator.stop();
  return {
    /** MB/s down and up. The emulator runs only meanwhile, so that two do not share the thread. */
    async measure() {
      await guest.emulator.run();
      const speeds = [
        await speed(DOWNLOAD_SIZE, `${site}/${DOWNLOAD_SIZE}`),
        await speed(UPLOAD_SIZE, `--post-file /tmp/body ${site}/1`),
      ];
      await guest.emulator.stop();
      return speeds;
    },
    [Symbol.asyncDispose]: () => guest[Symbol.asyncDispose](),
  };
}

export async function benchV86(): Promise<Table[]> {
  await using servers = start(["node", "bench/v86_servers.mjs"], { timeoutMs: 3_600_000 });
  const [, port] = await servers.expect(/port (\d+)/);
  const rows = [];
  for (const type of ["virtio", "ne2k"]) {
    for (const backend of ["fetch", "Wisp"]) {
      await using builtIn = await startContestant(type, backend, port, false);
      await using ours = await startContestant(type, backend, port, true);
      await interleave(WARM_UPS, [builtIn.measure, ours.measure]);
      const [theirs, mine] = await interleave(ROUNDS, [builtIn.measure, ours.measure]);
      rows.push([`${type}, ${backend}, v86`, ...theirs], [
        `${type}, ${backend}, guestwire`,
        ...mine,
      ]);
    }
  }
  const columns = ["Card, upstream, stack", "Download MB/s", "Upload MB/s"];
  return [{ title: "Linux in v86", columns, rows }];
}
