// These need the npm registry and git.

import { BUNDLES } from "../../scripts/bundles.mjs";
import { checkInstalled, packTarball } from "../support/npm_consumer.ts";
import { ROOT, run, tempDir } from "../support/process.ts";

Deno.test("the tarball of npm pack", async (test) => {
  using dir = tempDir();
  const tarball = await packTarball(dir.path);
  const lint = (tool, ...args) => async () =>
    void await run([`${ROOT}node_modules/.bin/${tool}`, ...args]);
  await test.step("passes publint", lint("publint", "--strict", tarball));
  const bundles = Object.keys(BUNDLES);
  const modules = lint("attw", tarball, "--exclude-entrypoints", ...bundles);
  const esmOnly = lint("attw", tarball, "--profile", "esm-only", "--entrypoints", ...bundles);
  await test.step("passes arethetypeswrong", modules);
  await test.step("has bundles that pass it too, as ES modules", esmOnly);
  await checkInstalled(test, tarball);
});

Deno.test("an install from git, of the last commit", (test) =>
  checkInstalled(test, `git+file://${ROOT}`));
