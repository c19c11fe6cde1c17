// Writes the bundles, their source maps and their types into a package that has been built.
// Arguments: the package's folder, and the folder of its ES modules within that.

import { readFileSync, writeFileSync } from "node:fs";
import { dirname, posix, resolve } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { build, stop } from "esbuild";
import { BUNDLES } from "./bundles.mjs";

const [packageDir, esmDir] = process.argv.slice(2);
const root = fileURLToPath(new URL("..", import.meta.url));
const { version, license } = JSON.parse(readFileSync(`${root}deno.json`, "utf8"));

function reexport(modules, folder, extension) {
  return modules.map((module) => `export * from "${folder}/${module}${extension}";\n`).join("");
}

for (const { path, modules } of Object.values(BUNDLES)) {
  const base = resolve(packageDir, path);
  await build({
    stdin: { contents: reexport(modules, ".", ".ts"), resolveDir: root, sourcefile: "bundle.ts" },
    outfile: `${base}.js`,
    bundle: true,
    minify: true,
    sourcemap: true,
    format: "esm",
    target: "es2022",
    banner: { js: `/*! guestwire ${version}, ${license} licence */` },
  });
  const typesDir = posix.relative(posix.dirname(path), esmDir);
  writeFileSync(`${base}.d.ts`, reexport(modules, typesDir, ".js"));
  writeFileSync(`${dirname(base)}/package.json`, '{"type":"module"}\n');
}
await stop();
