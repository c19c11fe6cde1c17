import { deepEqual, equal } from "node:assert/strict";
import { LruTable } from "./lru_table.ts";

function setUp(rules) {
  const events = [];
  const table = new LruTable({
    capacity: 2,
    onEvict: (value, key) => events.push(`${key}=${value}`),
    onLimit: () => events.push("limit"),
    ...rules,
  });
  table.put("a", 1);
  table.put("b", 2);
  return { table, events };
}

Deno.test("a new key takes the place of the least recently used", () => {
  const { table, events } = setUp();
  table.put("a", 3);
  table.get("b");
  table.put("c", 4);
  deepEqual([[...table], events], [[["a", 3], ["c", 4]], ["limit", "b=2"]]);
});

Deno.test("a pinned entry stays, and a table full of them refuses", () => {
  const { table, events } = setUp({ isPinned: (value) => value % 2 === 1 });
  equal(table.put("c", 3), true);
  equal(table.put("d", 4), false);
  deepEqual([[...table.keys()].sort(), events], [["a", "c"], ["limit", "b=2", "limit"]]);
});

Deno.test("using an entry makes it the last to go", () => {
  const { table, events } = setUp();
  equal(table.use("a"), 1);
  table.put("c", 3);
  deepEqual(events, ["limit", "b=2"]);
});
