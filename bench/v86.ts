// A real guest's wget and curl, through v86's own backends and through guestwire.

import { connectV86 } from "../adapters/v86/mod.ts";
import { start } from "../tests/support/process.ts";
import { startGuest } from "../tests/support/v86_guest.ts";
import { createAuthority } from "../tls/mod.ts";
import { interleave, seconds, type Table } from "./measure.ts";

/** v86's own Wisp backend stalls part of the way through 48 MiB. */
const DOWNLOAD_SIZES: Record<string, number> = { fetch: 48 << 20, Wisp: 24 << 20 };
const UPLOAD_SIZE = 8 << 20;
const HTTPS_SIZE = 8 << 20;
/** v86 keeps compiling for this many rounds. A slow contestant has run as much code sooner. */
const WARM_UP = { rounds: 10, seconds: 12 };

type Stack = "v86" | "guestwire" | "guestwire, offload";

/** The quick form runs only the first. */
const CONTESTS: [card: string, backend: string, stacks: Stack[]][] = [
  ["virtio", "fetch", ["v86", "guestwire", "guestwire, offload"]],
  ["virtio", "Wisp", ["v86", "guestwire, offload"]],
  ["ne2k", "fetch", ["v86", "guestwire"]],
];

/** Fills /tmp/body, and lets 127.0.0.1 mean the Wisp server's loopback rather than the guest's. */
const PREPARE = [
  `dd if=/dev/zero bs=4096 count=1 2>/dev/null | tr '\\0' x >/tmp/body`,
  `while [ $(stat -c%s /tmp/body) -lt ${UPLOAD_SIZE} ]; do cat /tmp/body /tmp/body >/tmp/2; mv /tmp/2 /tmp/body; done`,
  "ip address flush lo; echo 1 >/proc/sys/net/ipv4/conf/all/route_localnet",
].join("; ");

async function startServers() {
  const servers = start(["node", "bench/v86_servers.mjs"], { timeoutMs: 3_600_000 });
  const [, port] = await servers.expect(/port (\d+)/);
  return Object.assign(servers, { port });
}

/** Repeats `measure` until the emulator is warm, and gives the first result: the cold one. */
async function warmUp<Result>(measure: () => Promise<Result>, isQuick: boolean): Promise<Result> {
  const end = performance.now() + WARM_UP.seconds * 1000;
  const cold = await measure();
  for (let round = 1; !isQuick && round < WARM_UP.rounds && performance.now() < end; round++) {
    await measure();
  }
  return cold;
}

async function startWarm(
  type: string,
  backend: string,
  stack: Stack,
  port: string,
  isQuick: boolean,
) {
  const relay_url = backend === "fetch" ? "fetch" : `wisp://127.0.0.1:${port}/`;
  const net_device = { type, relay_url, dns_method: "static" as const };
  const options = { offload: stack.endsWith("offload"), fetch: { external: true } };
  const guest = stack === "v86" ? await startGuest({ net_device }) : await startGuest(
    { net_device: { type } },
    (emulator) => connectV86(emulator, net_device, options),
  );
  if (options.offload) await guest.reloadDriver();
  await guest.lease();
  await guest.run(PREPARE);
  const site = backend === "fetch" ? `http://${port}.external` : `http://127.0.0.1:${port}`;
  const blame = (cause: unknown) => {
    throw new Error(`${type}, ${backend}, ${stack}: a transfer failed`, { cause });
  };
  const speed = (size: number, args: string) => async () =>
    size / 1e6 / await seconds(() => guest.run(`wget -qO /dev/null ${args}`).catch(blame));
  const download = speed(DOWNLOAD_SIZES[backend], `${site}/${DOWNLOAD_SIZES[backend]}`);
  const upload = speed(UPLOAD_SIZE, `--post-file /tmp/body ${site}/1`);
  const cold = await warmUp(download, isQuick);
  await warmUp(upload, isQuick);
  await guest.emulator.stop();
  return {
    /** The emulator runs only meanwhile, so that two do not share the thread. */
    async measure() {
      await guest.emulator.run();
      const speeds = [await download(), await upload(), cold];
      await guest.emulator.stop();
      return speeds;
    },
    [Symbol.asyncDispose]: () => guest[Symbol.asyncDispose](),
  };
}

export async function benchV86(isQuick: boolean): Promise<Table[]> {
  await using servers = await startServers();
  const rows = [];
  for (const [card, backend, stacks] of CONTESTS.slice(0, isQuick ? 1 : undefined)) {
    await using guests = new AsyncDisposableStack();
    const measurements = [];
    for (const stack of stacks) {
      const contestant = await startWarm(card, backend, stack, servers.port, isQuick);
      measurements.push(guests.use(contestant).measure);
    }
    const results = await interleave(isQuick ? 1 : 3, measurements);
    rows.push(
      ...stacks.map((stack, index) => [`${card}, ${backend}, ${stack}`, ...results[index]]),
    );
  }
  const columns = ["Card, upstream, stack", "Download MB/s", "Upload MB/s", "Cold download MB/s"];
  return [{ title: "Linux in v86", columns, rows }];
}

/** curl's arguments, up to the path. Left to itself, it lists ChaCha20 before AES-128. */
const PROTOCOLS = {
  "HTTPS, ChaCha20-Poly1305": "https://site.test",
  "HTTPS, AES-128-GCM": "--tls13-ciphers TLS_AES_128_GCM_SHA256 https://site.test",
  "HTTP": "http://site.test",
};

export async function benchV86Https(isQuick: boolean): Promise<Table[]> {
  await using servers = await startServers();
  const fetch = (url: string) =>
    globalThis.fetch(`http://127.0.0.1:${servers.port}${new URL(url).pathname}`);
  const options = { offload: true, authority: await createAuthority(), fetch: { fetch } };
  await using guest = await startGuest(
    { kind: "tools", net_device: { type: "virtio" } },
    (emulator) => connectV86(emulator, { relay_url: "fetch" }, options),
  );
  await guest.reloadDriver();
  await guest.lease();
  await guest.run("wget -qO /etc/ssl/certs/ca-certificates.crt http://guestwire.internal/ca.pem");

  /** MB/s, and the milliseconds before the request could be sent, both as curl times them. */
  const download = (args: string) => async () => {
    const format = "'%{size_download} %{time_pretransfer} %{time_total}'";
    const report = await guest.run(`curl -sSf -o /dev/null -w ${format} ${args}/${HTTPS_SIZE}`);
    const [size, connected, total] = report.split(" ").map(Number);
    return [size / 1e6 / (total - connected), connected * 1000];
  };
  const downloads = Object.values(PROTOCOLS).map(download);
  const cold: number[] = [];
  for (const measure of downloads) cold.push((await warmUp(measure, isQuick))[0]);
  const results = await interleave(isQuick ? 1 : 3, downloads);
  return [{
    title: "HTTPS in v86",
    columns: ["Protocol", "Download MB/s", "Connecting, ms", "Cold download MB/s"],
    rows: Object.keys(PROTOCOLS).map((name, index) => [name, ...results[index], cold[index]]),
  }];
}
