import assert from "node:assert/strict";
import { Teardown } from "./_teardown.ts";

Deno.test("teardown waits for the outermost of nested calls", () => {
  const teardown = new Teardown();
  let runs = 0;
  const leave = () => (teardown.release(), teardown.flush(), runs);
  teardown.hold();
  teardown.hold();
  teardown.request(() => runs++);
  assert.deepEqual([leave(), leave()], [0, 1]);
});
