// Renders the API reference of every entry point, as pages in .cache/api.

import config from "../deno.json" with { type: "json" };

const OUTPUT = ".cache/api";
const entryPoints = Object.values(config.exports).filter((path) => !path.startsWith("./cli/"));
const args = ["doc", "--html", "--name=guestwire", `--output=${OUTPUT}`, ...entryPoints];

Deno.mkdirSync(OUTPUT, { recursive: true });
const { success } = await new Deno.Command(Deno.execPath(), { args }).spawn().status;
if (!success) Deno.exit(1);
console.log(`Open ${OUTPUT}/index.html`);
