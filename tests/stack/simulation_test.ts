import assert from "node:assert/strict";
import { measureGoodput } from "../support/goodput.ts";
import { simulate } from "../support/simulation.ts";

Deno.test("500 seeds of faults lose no byte, never hang and leave nothing behind", async () => {
  const { outcomes, ...counts } = await simulate(500);
  const summary = JSON.stringify({ outcomes, ...counts });
  // The runs must really exercise each path.
  assert.ok(
    outcomes.complete > 450 && outcomes.aborted > 50 && outcomes["timed out"] > 10,
    summary,
  );
  assert.ok(
    counts.mildRuns > 150 && counts.gatewayRuns > 100 && counts.smallGuestRuns > 40,
    summary,
  );
  assert.ok(counts.retransmissions > 1000 && counts.timeouts > 1000, summary);
});

Deno.test("a seed runs the same way each time", async () => {
  assert.deepEqual(await simulate(20, 7000), await simulate(20, 7000));
});

Deno.test("at 1% loss and 20 ms, goodput is at least 80% of the Mathis formula's", async () => {
  const { received, ratio, retransmissions } = await measureGoodput({ size: 16e6 });
  assert.equal(received, 16e6);
  assert.ok(retransmissions > 80, "the cable must really lose frames");
  assert.ok(ratio >= 0.8, `only ${ratio}`);
});
