import { runCasesOnNode } from "../../support/node_process.ts";
import { DIRECT_CASES } from "./cases.ts";
import { HOST_CASES, NAT_CASES } from "./nat_cases.ts";
import { PUBLISH_CASES } from "./publish_cases.ts";

const CASES = {
  directUpstream: { ...DIRECT_CASES, ...NAT_CASES },
  hostUpstream: HOST_CASES,
  publishPort: PUBLISH_CASES,
};

for (const [subject, cases] of Object.entries(CASES)) {
  for (const [name, run] of Object.entries(cases)) Deno.test(`${subject} ${name}`, () => run());
}

Deno.test("directUpstream does the same on Node, and leaves nothing open", () => {
  runCasesOnNode("tests/adapters/direct/cases.ts");
  runCasesOnNode("tests/adapters/direct/nat_cases.ts");
});

Deno.test("publishPort does the same on Node, and leaves nothing open", () => {
  runCasesOnNode("tests/adapters/direct/publish_cases.ts");
});
