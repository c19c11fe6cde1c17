import assert from "node:assert/strict";
import { runModel } from "../support/model/mod.ts";

Deno.test("in 150 seeds every guest of a crowded gateway is served, and nothing is left", async () => {
  const counts = await runModel(150);
  // The runs must really reach each limit and each kind of trouble.
  const limits = [
    "maxMemorySize",
    "maxHalfOpenConnections",
    "maxUdpFlows",
    "maxArpEntries",
    "maxLeases",
    "maxDnsQueries",
    "maxFragmentedPackets",
    "maxLinkQueueSize",
  ];
  const boots = ["4", "6", "4 and 6"].map((families) => `boot with IPv${families}`);
  const troubles = ["flood", "pause at work", "restart", "reconnect", "call", "hog"];
  for (
    const name of [...limits, ...boots, ...troubles, "stall and reconnect", "stall and restart"]
  ) {
    assert.ok(counts[name] >= 5, `${name} came up ${counts[name]} times`);
  }
});

Deno.test("a seed of the model runs the same way each time", async () => {
  assert.deepEqual(await runModel(10, 7000), await runModel(10, 7000));
});
