import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { tempDir } from "../tests/support/process.ts";
import { destinations } from "./_lists.ts";
import { RefusalSummary } from "./_refusal_summary.ts";

/** The summary of `refusals`, and the entries that it gives when it is used as a list file. */
function summarize(refusals) {
  const summary = new RefusalSummary({ of: (address) => ({ "10.0.0.7": "nas.test" })[address] });
  for (const [protocol, hostname, port, rule = "only"] of refusals) {
    summary.add({ protocol, hostname, port, rule });
  }
  using dir = tempDir();
  writeFileSync(`${dir.path}/list`, summary.lines().join("\n"));
  return { lines: summary.lines(), entries: destinations("only")(`@${dir.path}/list`) };
}

Deno.test("the summary of refusals is a list file, with each destination once", () => {
  const { lines, entries } = summarize([
    ["dns", "a.test"],
    ["dns", "a.test"],
    ["tcp", "fd00::1", 443],
    ["udp", "[fd00::1]", 443],
    ["tcp", "10.0.0.7", 80, "not public"],
  ]);
  assert.deepEqual(entries, ["[fd00::1]:443", "a.test", "nas.test:80"]);
  assert.equal(lines.at(-1), "nas.test:80  # not public");
  assert.deepEqual(summarize([]).lines, []);
});

Deno.test("a guest cannot write its own entries into the summary, or make it endless", () => {
  const names = ["*.com", "0.0.0.0/0", "10.0.0.1", "a\nb.test", "@secret", "a,b", "\x1b[2J"];
  const { lines, entries } = summarize(names.map((name) => ["dns", name]));
  assert.deepEqual(entries, []);
  assert.match(lines.join(""), /^[ -~]+$/);
  const many = summarize(Array.from({ length: 2000 }, (_, index) => ["dns", `n${index}.test`]));
  assert.equal(many.entries.length, 1000);
  assert.match(many.lines.at(-1), /^# Only the first 1000/);
});
