import assert from "node:assert/strict";
import { seededRandom } from "../testing/mod.ts";
import { FlowTable } from "./_flow_table.ts";

Deno.test("FlowTable tells flows apart, also those that share a bucket", () => {
  const random = seededRandom(1);
  const table = new FlowTable();
  // So many that, whatever the secret, some twenty pairs have the same 31-bit hash.
  const flows = Array.from({ length: 300_000 }, (_, localAddress) => ({
    path: { localAddress, localPort: random() * 65_536 | 0, remoteAddress: 1, remotePort: 2 },
  }));
  for (const flow of flows) table.add(flow);
  for (const flow of flows) {
    assert.ok(table.get({ ...flow.path }) === flow);
    table.delete(flow);
    assert.ok(!table.get(flow.path));
  }
  assert.deepEqual([table.size, table.values()], [0, []]);
});
