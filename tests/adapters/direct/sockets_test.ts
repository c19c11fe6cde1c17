import { epollDialler } from "../../../adapters/tap/mod.ts";
import { runCasesOnNode } from "../../support/node_process.ts";
import { DIRECT_CASES, ICMP_CASES } from "./cases.ts";

for (const [name, run] of Object.entries(DIRECT_CASES)) {
  Deno.test(`directUpstream ${name}`, () => run());
}

for (const [name, run] of Object.entries({ ...DIRECT_CASES, ...ICMP_CASES })) {
  const ignore = Deno.build.os !== "linux";
  Deno.test(`epollDialler ${name}`, { ignore }, () => run(epollDialler));
}

Deno.test("directUpstream does the same on Node, and leaves nothing open", () => {
  runCasesOnNode("tests/adapters/direct/cases.ts");
});
