// What one visitor can do to another on a public server, and what an idle one costs.

import { readFileSync } from "node:fs";
import { DENO, start } from "../tests/support/process.ts";
import { startCommand } from "../tests/support/servers.ts";
import { local, serveFlood, serveTcp } from "../tests/support/wisp.ts";
import { interleave, median, seconds, type Table } from "./measure.ts";
import { type Client, join } from "./servers_clients.ts";

const KINDS = ["wisp-server", "relay"];
const FLAGS = ["--allow=127.0.0.1", "--trusted-proxy=127.0.0.1", "--shutdown-timeout=0"];
/** As in docs/guides/servers.md. */
const LIMITS = ["--max-bytes-per-second=2M", "--max-streams-per-second=50"];
/** Within one second's allowance, as a page or a small package is. */
const POLITE_SIZE = 1 << 20;
const IDLE_CLIENTS = 1000;

export async function benchServers(isQuick: boolean): Promise<Table[]> {
  const [fairness, memory]: Table["rows"][] = [[], []];
  for (const kind of KINDS) {
    fairness.push([kind, "On", ...await besideGreedy(kind, LIMITS, isQuick)]);
    if (!isQuick) fairness.push([kind, "Off", ...await besideGreedy(kind, [], isQuick)]);
    memory.push([kind, ...await idleMemory(kind)]);
  }
  return [{
    title: "A polite client beside a greedy one",
    columns: [
      "Server",
      "Limits",
      "Alone, MiB/s",
      "Beside it, MiB/s",
      "Kept",
      "Greedy, MiB/s down",
      "Greedy, dials/s",
    ],
    rows: fairness,
  }, {
    title: "1,000 idle clients",
    columns: ["Server", "Resident before, MiB", "After, MiB", "Each, KiB"],
    rows: memory,
  }];
}

async function besideGreedy(kind: string, limits: string[], isQuick: boolean): Promise<number[]> {
  const server = await startCommand(kind, [...FLAGS, ...limits]);
  const site = await serveFlood(POLITE_SIZE);
  let visitors = 0;

  /** Each download comes from a new address, so that its own limit is not what is measured. */
  async function politeSpeed(): Promise<number> {
    const speeds = [];
    for (let count = 0; count < 25; count++) {
      const client = await join(kind, server.url, `2001:db8:${(++visitors).toString(16)}::1`);
      await download(client, site.port, 1);
      speeds.push(POLITE_SIZE / 2 ** 20 / await seconds(() => download(client, site.port)));
      client.close();
    }
    return median(speeds);
  }

  async function speedBesideGreedy(): Promise<number[]> {
    await using greedy = start([...DENO, "bench/servers_clients.ts", kind, server.url]);
    const report = async (index: number) =>
      JSON.parse((await greedy.expect(RegExp(`^(?:.*\\n){${index}}(.*)\\n`)))[1]);
    // By its second report, it has used up its first second's allowance.
    const before = await report(1);
    const speed = await politeSpeed();
    const after = await report(greedy.output.stdout.split("\n").length);
    const [time, size, dials] = after.map((value: number, at: number) => value - before[at]);
    return [speed, size / 2 ** 20 / time, dials / time];
  }

  try {
    await politeSpeed();
    const [[alone], [beside, ...greedyRates]] = await interleave(isQuick ? 1 : 3, [
      async () => [await politeSpeed()],
      speedBesideGreedy,
    ]);
    return [alone, beside, beside / alone, ...greedyRates];
  } finally {
    await Promise.all([server.close(), site.close()]);
  }
}

async function download(client: Client, port: number, size = POLITE_SIZE): Promise<void> {
  for await (const { length } of (await client.connect(local(port))).readable) {
    if ((size -= length) <= 0) return;
  }
  throw new Error("The download was cut");
}

/** Each client has passed its handshake, and has used and closed one stream. */
async function idleMemory(kind: string): Promise<number[]> {
  const server = await startCommand(kind, [...FLAGS, `--max-clients=${IDLE_CLIENTS}`]);
  const site = await serveTcp((socket: { end(text: string): void }) => socket.end("hello"));
  const residentKiB = () =>
    Number(/VmRSS:\s+(\d+)/.exec(readFileSync(`/proc/${server.pid}/status`, "utf8"))![1]);
  const clients: Client[] = [];
  try {
    const before = residentKiB();
    while (clients.length < IDLE_CLIENTS) {
      clients.push(await join(kind, server.url, "203.0.113.1"));
      await download(clients.at(-1)!, site.port, 5);
    }
    const after = residentKiB();
    return [before / 1024, after / 1024, (after - before) / IDLE_CLIENTS];
  } finally {
    for (const client of clients) client.close();
    await Promise.all([server.close(), site.close()]);
  }
}
