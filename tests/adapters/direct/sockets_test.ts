import assert from "node:assert/strict";
import { runCasesOnNode } from "../../support/node_process.ts";
import { ROOT, run, tempDir } from "../../support/process.ts";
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

Deno.test("directUpstream refuses UDP that Deno does not permit, and lives", async () => {
  using dir = tempDir();
  Deno.writeTextFileSync(
    `${dir.path}/udp.ts`,
    `import { directUpstream } from "${ROOT}adapters/direct/mod.ts";
    const upstream = directUpstream({ allow: ["127.0.0.1"] });
    await upstream.connectUdp({ hostname: "127.0.0.1", port: 9 }).catch(({ code }) => console.log(code));
    upstream.close();`,
  );
  // A child that is granted nothing at all would inherit this test's permissions.
  const deno = [Deno.execPath(), "run", "--no-prompt", "--allow-read"];
  assert.equal(await run([...deno, `${dir.path}/udp.ts`]), "blocked\n");
});
