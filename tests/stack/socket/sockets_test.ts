import { runCasesOnNode } from "../../support/node_process.ts";
import { SOCKET_CASES } from "./cases.ts";

for (const [name, run] of Object.entries(SOCKET_CASES)) Deno.test(name, run);

Deno.test("sockets do the same on Node, with no unhandled rejection", () => {
  runCasesOnNode("tests/stack/socket/cases.ts");
});
