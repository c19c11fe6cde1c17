// The real guest's wget, through v86's own backends and through guestwire.

import { connectV86 } from "../adapters/v86/mod.ts";
import { start } from "../tests/support/process.ts";
import { startGuest } from "../tests/support/v86_guest.ts";
import { interleave, seconds, type Table } from "./measure.ts";

const DOWNLOAD_SIZE = 24 << 20;
const UPLOAD_SIZE = 8 << 20;

interface Contestant {
  stack: "v86" | "guestwire";
  mtu?: number;
}

const AT_1500: Contestant[] = [{ stack: "v86" }, { stack: "guestwire" }];
const WITH_JUMBO: Contestant[] = [...AT_1500, { stack: "guestwire", mtu: 9000 }];
/** The quick form runs only the first. */
const CONTESTS: [card: string, backend: string, contestants: Contestant[]][] = [
  ["virtio", "fetch", WITH_JUMBO],
  ["virtio", "Wisp", WITH_JUMBO],
  ["ne2k", "fetch", AT_1500],
  ["ne2k", "Wisp", AT_1500],
];

/** Fills /tmp/body, and lets 127.0.0.1 mean the Wisp server's loopback rather than the guest's. */
const PREPARE = [
  `dd if=/dev/zero bs=4096 count=1 2>/dev/null | tr '\\0' x >/tmp/body`,
  `while [ $(stat -c%s /tmp/body) -lt ${UPLOAD_SIZE} ]; do cat /tmp/body /tmp/body >/tmp/2; mv /tmp/2 /tmp/body; done`,
  "ip address flush lo; echo 1 >/proc/sys/net/ipv4/conf/all/route_localnet",
].join("; ");

async function startContestant(
  type: string,
  backend: string,
  port: string,
  { stack, mtu }: Contestant,
) {
  const relay_url = backend === "fetch" ? "fetch" : `wisp://127.0.0.1:${port}/`;
  const net_device = { type, mtu, relay_url, dns_method: "static" as const };
  const guest = stack === "guestwire"
    ? await startGuest(
      { net_device: { type, mtu } },
      (emulator) => connectV86(emulator, net_device, { fetch: { external: true } }),
    )
    : await startGuest({ net_device });
  await guest.lease();
  await guest.run(PREPARE);
  if (mtu) await guest.run(`ip link set eth0 mtu ${mtu}`);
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

export async function benchV86(isQuick: boolean): Promise<Table[]> {
  await using servers = start(["node", "bench/v86_servers.mjs"], { timeoutMs: 3_600_000 });
  const [, port] = await servers.expect(/port (\d+)/);
  const rows = [];
  const [warmUps, rounds] = isQuick ? [1, 1] : [3, 5];
  for (const [card, backend, contestants] of CONTESTS.slice(0, isQuick ? 1 : undefined)) {
    await using guests = new AsyncDisposableStack();
    const measurements = [];
    for (const contestant of contestants) {
      measurements.push(guests.use(await startContestant(card, backend, port, contestant)).measure);
    }
    await interleave(warmUps, measurements);
    const results = await interleave(rounds, measurements);
    for (const [index, { stack, mtu }] of contestants.entries()) {
      rows.push([`${card}, ${backend}, ${stack}${mtu ? `, MTU ${mtu}` : ""}`, ...results[index]]);
    }
  }
  const columns = ["Card, upstream, stack", "Download MB/s", "Upload MB/s"];
  return [{ title: "Linux in v86", columns, rows }];
}
