import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import * as esbuild from "esbuild";
import { CASES, runCase } from "./cases.ts";

for (const name of Object.keys(CASES)) Deno.test(`Deno's fetch: ${name}`, () => runCase(name));

Deno.test("Node's fetch passes the same cases", async () => {
  const contents = `import { CASES, runCase } from "./cases.ts";
    for (const name of Object.keys(CASES)) await runCase(name).then(() => console.log(name));`;
  const { outputFiles } = await esbuild.build({
    stdin: { contents, resolveDir: import.meta.dirname },
    bundle: true,
    write: false,
    platform: "node",
    format: "esm",
  });
  await esbuild.stop();
  const { stdout, stderr } = spawnSync("node", ["--input-type=module"], {
    input: outputFiles[0].text,
    encoding: "utf8",
    timeout: 60_000,
  });
  assert.deepEqual(stdout.trim().split("\n"), Object.keys(CASES), stdout + stderr.slice(0, 3000));
});
