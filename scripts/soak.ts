// Runs many short connections and one long transfer, from a host through a gateway to an echo
// server on loopback, and checks every digest and that memory stays flat.
// Usage: deno task soak [CONNECTIONS] [TRANSFER_BYTES]

import assert from "node:assert/strict";
import { createHash, randomBytes } from "node:crypto";
import process from "node:process";
import { directUpstream } from "../adapters/direct/mod.ts";
import { checkRange } from "../internal/checks.ts";
import { createCable, createGateway, createHost } from "../mod.ts";
import { liveMemory } from "../tests/support/memory.ts";

const CONCURRENCY = 16;
const SAMPLES = 10;
/** How far live memory may rise after the first sample, which allows for buffers in flight. */
const MAX_GROWTH = 16 << 20;
const NOISE = randomBytes(1 << 20);

const argument = (index: number, name: string, fallback: number) =>
  checkRange(name, Number(Deno.args[index] ?? fallback), SAMPLES, Number.MAX_SAFE_INTEGER);
const connections = argument(0, "CONNECTIONS", 100_000);
const transferSize = argument(1, "TRANSFER_BYTES", 5e9);
const mebibytes = (size: number) => `${(size / 2 ** 20).toFixed(1)} MiB`;

const server = Deno.listen({ hostname: "127.0.0.1", port: 0 });
(async () => {
  for await (const peer of server) {
    peer.readable.pipeTo(peer.writable).catch((error) => console.error("Echo failed:", error));
  }
})();

// Starting just short of 2³² makes every run wrap, and the full transfer wraps a second time.
// TIME-WAIT is short, as its bounded table would otherwise look like a leak while it fills.
const tcp = { initialSequence: () => 2 ** 32 - 500, timeWaitMs: 100 };
const upstream = directUpstream({
  allow: ["echo.test"],
  lookup: () => Promise.resolve(["127.0.0.1"]),
});
const [gateway, host] = [createGateway({ upstream, tcp }), createHost({ tcp })];
const [left, right] = createCable();
const errors: unknown[] = [];
for (const stack of [gateway, host]) stack.on("error", (error) => errors.push(error));
gateway.attach(left);
host.attach(right);
await host.requestLease();
const [hostname] = await host.lookup("echo.test");

/** Sends `size` bytes on a new connection, and checks their echo. */
async function echo(size: number, onProgress?: (bytes: number) => Promise<void> | undefined) {
  const { readable, writable } = await host.connect({ hostname, port: server.addr.port });
  const [sent, received] = [createHash("sha256"), createHash("sha256")];
  const send = async () => {
    const writer = writable.getWriter();
    for (let left = size; left > 0;) {
      const chunk = NOISE.subarray(Math.random() * 65_536).subarray(0, left);
      left -= chunk.length;
      sent.update(chunk);
      await writer.write(chunk);
    }
    await writer.close();
  };
  const receive = async () => {
    for await (const chunk of readable) {
      received.update(chunk);
      await onProgress?.(chunk.length);
    }
  };
  await Promise.all([send(), receive()]);
  assert.equal(received.digest("hex"), sent.digest("hex"));
}

/** Runs `work`, which reports its progress towards `total`, and samples memory along the way. */
async function phase(
  name: string,
  total: number,
  work: (onProgress: (amount: number) => Promise<void> | undefined) => Promise<unknown>,
) {
  const startedAt = performance.now();
  const samples: number[] = [];
  let [done, due] = [0, total / SAMPLES];
  await work((amount) => {
    if ((done += amount) < due) return;
    due += total / SAMPLES;
    return liveMemory().then((size) => void samples.push(size));
  });
  const peak = Math.max(...samples);
  const seconds = ((performance.now() - startedAt) / 1000).toFixed(1);
  const [first, last, most] = [samples[0], samples.at(-1)!, peak].map(mebibytes);
  console.log(`${done} ${name} in ${seconds} s; live memory ${first} to ${last}, peak ${most}`);
  assert.equal(done, total);
  assert.ok(peak - samples[0] < MAX_GROWTH, "Memory grew");
}

await phase("connections", connections, (onProgress) => {
  let left = connections;
  return Promise.all(Array.from({ length: CONCURRENCY }, async () => {
    while (left-- > 0) await echo(1000).then(() => onProgress(1));
  }));
});
await phase("bytes each way", transferSize, (onProgress) => echo(transferSize, onProgress));

await new Promise((resolve) => setTimeout(resolve, 2 * tcp.timeWaitMs));
const { framesSent, framesReceived, retransmissions, memoryUsed, limitsHit } = gateway.stats();
console.log(`${framesSent + framesReceived} frames, ${retransmissions} retransmissions`);
console.log(`Peak resident memory: ${mebibytes(process.resourceUsage().maxRSS * 1024)}`);
assert.deepEqual([errors, gateway.connections(), memoryUsed, limitsHit], [[], [], 0, {}]);
gateway.close();
server.close();
