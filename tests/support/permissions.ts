// The tables of Deno's permissions in docs/reference/cli.md.

import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { ROOT } from "./process.ts";

/** The rows of the table with this heading: from a name to its permissions. */
export function documentedPermissions(heading) {
  const page = readFileSync(`${ROOT}docs/reference/cli.md`, "utf8");
  const [table] = new RegExp(`^\\| ${heading} +\\| Needs.*(\\n\\|.*)+`, "m").exec(page);
  const rows = [...table.matchAll(/^\| `(.+?)` +\| `(.+?)`/gm)];
  return new Map(rows.map(([, name, permissions]) => [name, permissions.split(" ")]));
}

/**
 * Checks that `attempt` succeeds with a row's permissions, and fails for want of any one of them.
 * It is handed the words that start Deno. `paths` fill in the row's PATH, FILE or DIR.
 */
export async function assertLeastPermissions(heading, name, attempt, paths = {}) {
  const permissions = documentedPermissions(heading).get(name)
    .map((flag) => flag.replace(/(?<==)(PATH|FILE|DIR)$/, (placeholder) => paths[placeholder]));
  // Under Deno, node:child_process adds -A to a Deno that has no permission flag at all.
  const deno = [
    Deno.execPath(),
    "run",
    "--no-prompt",
    "--deny-import",
    `--config=${ROOT}deno.json`,
  ];
  await attempt([...deno, ...permissions]);
  for (const dropped of permissions) {
    const fewer = permissions.filter((flag) => flag !== dropped);
    await assert.rejects(
      attempt([...deno, ...fewer]),
      /again with the --allow-|needs?\b.*--allow-/,
    );
  }
}

/** Writes a program that has the stack's exports as `stack`, and an adapter's as `adapter`. */
export function writeProgram(dir, adapter, body) {
  const path = `${dir}/program.ts`;
  const lines = [
    `import * as stack from "${ROOT}mod.ts";`,
    `import * as adapter from "${ROOT}adapters/${adapter}/mod.ts";`,
    body,
    "Deno.exit(0);",
  ];
  writeFileSync(path, lines.join("\n"));
  return path;
}
