// Writes the bundles, their source maps and their types into a package that has been built.
// Arguments: the package's folder, and the folder of its ES modules within that.

import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { basename, dirname, posix, resolve } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { stop } from "esbuild";
import { BUNDLES } from "./bundles.mjs";
import { buildBundle, reexport } from "./minify.mjs";

const [packageDir, esmDir] = process.argv.slice(2);
const root = fileURLToPath(new URL("..", import.meta.url));
const { version, license } = JSON.parse(readFileSync(`${root}deno.json`, "utf8"));

for (const { path, modules } of Object.values(BUNDLES)) {
  const base = resolve(packageDir, path);
  const { code, map } = await buildBundle(reexport(modules), {
    name: `${basename(path)}.js`,
    preamble: `/*! guestwire ${version}, ${license} licence */`,
  });
  mkdirSync(dirname(base), { recursive: true });
  writeFileSync(`${base}.js`, code);
  writeFileSync(`${base}.js.map`, map);
  const typesDir = posix.relative(posix.dirname(path), esmDir);
  writeFileSync(`${base}.d.ts`, reexport(modules, typesDir, ".js"));
  writeFileSync(`${dirname(base)}/package.json`, '{"type":"module"}\n');
}
await stop();
