import { runCasesOnNode } from "../../support/node_process.ts";
import { DIRECT_CASES } from "./cases.ts";

for (const [name, run] of Object.entries(DIRECT_CASES)) Deno.test(`directUpstream ${name}`, run);

Deno.test("directUpstream does the same on Node, and leaves nothing open", () => {
  runCasesOnNode("tests/adapters/direct/cases.ts");
});
