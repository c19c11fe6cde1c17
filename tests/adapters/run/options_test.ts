// What needs no namespace. The rest is in cases.ts and tests/guests/run_test.ts.

import assert from "node:assert/strict";
import { runCommand } from "../../../adapters/run/mod.ts";
import { createGateway } from "../../../mod.ts";

Deno.test("runCommand refuses a bad argument by name", async () => {
  using gateway = createGateway();
  await assert.rejects(runCommand({}, ["true"]), /TypeError: gateway /);
  for (const command of ["true", [], ["echo", 1], ["a\0b"]]) {
    await assert.rejects(runCommand(gateway, command), /TypeError: command/);
  }
  const cases = {
    env: [null, new Map(), { "A=B": "" }, { A: 1 }],
    cwd: [1],
    stdout: ["pipe"],
    trust: ["ca.pem", "-----BEGIN CERTIFICATE-----\n-----BEGIN PRIVATE KEY-----"],
    mac: [1, "01:00:00:00:00:01"],
    forwardSignals: ["yes"],
    lingerMs: [-1],
  };
  for (const [name, values] of Object.entries(cases)) {
    for (const value of values) {
      const running = runCommand(gateway, ["true"], { [name]: value });
      await assert.rejects(running, new RegExp(`(Type|Range)Error: ${name}`));
    }
  }
  assert.equal(gateway.stats().framesReceived, 0);
});
