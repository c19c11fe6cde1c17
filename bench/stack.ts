// A host and a gateway in one process, on a perfect cable, with an upstream that costs nothing.

import { setTimeout as sleep } from "node:timers/promises";
import { createCable, createGateway, createHost, type Host, type Upstream } from "../mod.ts";
import { measureGoodput } from "../tests/support/goodput.ts";
import { liveMemory } from "../tests/support/memory.ts";
import { DENO, run } from "../tests/support/process.ts";
import { interleave, median, seconds, type Table } from "./measure.ts";

const CHUNK = new Uint8Array(65_536);
const [ECHO, SOURCE] = [7, 19];
const IDLE_CONNECTIONS = 10_000;

const upstream: Upstream = {
  connect({ port }) {
    if (port === SOURCE) {
      const readable = new ReadableStream({ pull: (output) => output.enqueue(CHUNK) });
      return Promise.resolve({ readable, writable: new WritableStream() });
    }
    let output: ReadableStreamDefaultController;
    return Promise.resolve({
      readable: new ReadableStream({ start: (controller) => void (output = controller) }),
      writable: new WritableStream({
        write: (chunk) => output.enqueue(chunk),
        close: () => output.close(),
      }),
    });
  },
};

async function createPair(mtu = 1500) {
  const [gateway, host] = [createGateway({ upstream, mtu }), createHost({ mtu })];
  const [left, right] = createCable();
  gateway.attach(left);
  host.attach(right);
  await host.requestLease();
  return { gateway, host, [Symbol.dispose]: () => gateway.close() };
}

const dial = (host: Host, port: number) => host.connect({ hostname: "192.0.2.1", port });

/** MB/s. `atEnd` runs while the connection is still busy, and is not timed. */
async function download(host: Host, size: number, atEnd?: () => unknown): Promise<number> {
  const reader = (await dial(host, SOURCE)).readable.getReader();
  const time = await seconds(async () => {
    for (let left = size; left > 0;) left -= (await reader.read()).value!.length;
  });
  await atEnd?.();
  await reader.cancel();
  return size / 1e6 / time;
}

async function roundTrips(host: Host, count = 20_000): Promise<number> {
  using socket = await dial(host, ECHO);
  const [reader, writer] = [socket.readable.getReader(), socket.writable.getWriter()];
  return count / await seconds(async () => {
    for (let trip = 0; trip < count; trip++) {
      await writer.write(CHUNK.subarray(0, 100));
      await reader.read();
    }
  });
}

async function connections(host: Host, count = 2000): Promise<number> {
  return count / await seconds(async () => {
    for (let made = 0; made < count; made++) {
      const socket = await dial(host, ECHO);
      await socket.writable.close();
      await socket.readable.getReader().read();
    }
  });
}

export async function benchStack(isQuick: boolean): Promise<Table[]> {
  const mtus = [1500, 65_520];
  const results = await interleave(
    isQuick ? 1 : 5,
    mtus.map((mtu) => async () => {
      using pair = await createPair(mtu);
      return [
        await download(pair.host, 200e6),
        await roundTrips(pair.host),
        await connections(pair.host),
      ];
    }),
  );
  const columns = ["Link", "MB/s", "Round trips/s", "Connections/s"];
  return [{
    title: "Stack to stack",
    columns,
    rows: results.map((row, index) => [`MTU ${mtus[index]}`, ...row]),
  }];
}

async function idleCosts(): Promise<Table["rows"]> {
  using quiet = await createPair();
  using crowded = await createPair();
  const empty = await liveMemory();
  for (let count = 0; count < IDLE_CONNECTIONS; count++) {
    const socket = await dial(crowded.host, ECHO);
    await socket.writable.getWriter().write(CHUNK.subarray(0, 1000));
    await socket.readable.getReader().read();
  }
  await sleep(100);
  const full = await liveMemory();
  const [[alone], [beside]] = await interleave(
    15,
    [quiet, crowded].map(({ host }) => async () => [await download(host, 100e6)]),
  );
  return [
    [
      "An idle connection, both stacks and the upstream together, KiB",
      (full - empty) / IDLE_CONNECTIONS / 1024,
    ],
    [
      "A busy connection's speed beside 10,000 idle ones, % of its speed alone",
      100 * beside / alone,
    ],
  ];
}

async function transferCosts(): Promise<Table["rows"]> {
  using pair = await createPair();
  const [small, large] = await interleave(
    5,
    [100e6, 1000e6].map((size) => async () => {
      let memory = 0;
      const speed = await download(pair.host, size, async () => memory = await liveMemory());
      return [size / speed, memory];
    }),
  );
  return [
    ["Time for 1 GB over time for 100 MB", large[0] / small[0]],
    ["Live memory after 1 GB over that after 100 MB", large[1] / small[1]],
  ];
}

export async function benchScale(): Promise<Table[]> {
  // It counts only its own process's time, and mostly sleeps.
  const idleMs = run([...DENO, "bench/idle.ts"]);
  const ratios = [];
  for (let seed = 1; seed <= 5; seed++) ratios.push((await measureGoodput({ seed })).ratio);
  const rows = [
    ...await idleCosts(),
    ...await transferCosts(),
    ["Goodput at 1% loss and a 20 ms round trip, % of the Mathis formula", 100 * median(ratios)],
    [
      "CPU time of an idle gateway's process, ms a second",
      Number(await idleMs),
    ],
  ];
  return [{ title: "Cost as work grows", columns: ["Measure", "Result"], rows }];
}
