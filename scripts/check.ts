// The static checks: format and lint on everything, and types, docs and JSR's rules on the source.

import config from "../deno.json" with { type: "json" };

const entryPoints = Object.values(config.exports);
const documented = entryPoints.filter((path) => !path.startsWith("./cli/"));
const examples = [...Deno.readDirSync("examples")]
  .filter(({ name }) => name.endsWith(".ts"))
  .map(({ name }) => `examples/${name}`);

for (
  const args of [
    ["fmt", "--check"],
    ["lint"],
    ["check", ...entryPoints, ...examples],
    // A user's project has Deno's default libraries, rather than the DOM's that deno.json names.
    ["check", "--no-config", "--node-modules-dir=manual", ...entryPoints],
    ["doc", "--lint", ...documented],
    ["test", "-A", "--doc", ...documented],
    ["publish", "--dry-run", "--allow-dirty", "--quiet"],
  ]
) {
  console.log(`deno ${args.filter((arg) => !arg.endsWith(".ts")).join(" ")}`);
  const { success } = await new Deno.Command(Deno.execPath(), { args }).spawn().status;
  if (!success) Deno.exit(1);
}
