import assert from "node:assert/strict";
import { Monitor } from "./_monitor.ts";
import { Teardown } from "./_teardown.ts";
import { FakeClock } from "./testing/mod.ts";

Deno.test("an error that nobody listens for is logged whole, unless it could drive a terminal", () => {
  const monitor = new Monitor(new FakeClock(), new Teardown());
  const [plain, hostile] = [new Error("plain"), new Error("\x1b[2J")];
  const logged = [];
  const original = console.error;
  console.error = (_prefix, error) => logged.push(error);
  try {
    [plain, hostile].forEach((error) => monitor.reportError(error));
  } finally {
    console.error = original;
  }
  assert.deepEqual(logged, [plain, "\\x1b[2J"]);
});
