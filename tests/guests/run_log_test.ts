import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { GUESTWIRE, start, tempDir } from "../support/process.ts";

Deno.test("run --log ends with what was refused, which works as the next run's list", async () => {
  using dir = tempDir();
  const lookUp = (...flags) =>
    start([
      ...GUESTWIRE,
      "run",
      "--log",
      "--dns=stand-in",
      ...flags,
      "getent",
      "ahostsv4",
      "b.test.",
    ])
      .exited;
  const { stderr } = await lookUp("--only=a.test");
  const summary = stderr.slice(stderr.indexOf("# guestwire refused"));
  assert.match(summary, /^#.*\nb\.test {2}# only\n$/);

  writeFileSync(`${dir.path}/list`, summary);
  const second = await lookUp(`--only=@${dir.path}/list`);
  assert.deepEqual([second.code, second.stderr], [0, ""]);
});
