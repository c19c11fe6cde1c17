import assert from "node:assert/strict";
import { checkRuntime } from "./runtime.ts";

Deno.test("checkRuntime names the release that is needed, and judges a mimic by its own", () => {
  const tooOld = [
    [{ node: "20.15.1" }, "Node 20.15.1 is too old: guestwire needs Node 20.16 or later"],
    [{ node: "18.20.0" }, /Node 18\.20\.0 is too old/],
    [{ deno: "2.4.9", node: "24.0.0" }, /needs Deno 2\.5 or later/],
    [{ bun: "1.3.0", node: "24.0.0" }, /needs Bun 1\.5 or later/],
  ];
  for (const [versions, message] of tooOld) {
    assert.throws(() => checkRuntime(versions), { message });
  }
  for (const versions of [{ node: "22.0.0" }, { deno: "2.10.0", node: "1.0.0" }, {}, undefined]) {
    assert.doesNotThrow(() => checkRuntime(versions));
  }
});
