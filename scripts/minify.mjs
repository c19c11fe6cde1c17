// How one file is made for a page: esbuild joins the modules, and terser, whose output gzips about
// 6% smaller than esbuild's own, minifies them.

import { fileURLToPath } from "node:url";
import { build } from "esbuild";
import { minify } from "terser";

const root = fileURLToPath(new URL("..", import.meta.url));

/** Source that exports all of `modules`, which are paths with no extension. */
export function reexport(modules, folder = ".", extension = ".ts") {
  return modules.map((module) => `export * from "${folder}/${module}${extension}";\n`).join("");
}

/** Bundles `source`, whose imports start at the project's root, as a file called `name`. */
export async function buildBundle(source, { name = "bundle.js", preamble } = {}) {
  const { outputFiles: [map, code] } = await build({
    stdin: { contents: source, resolveDir: root, sourcefile: "bundle.ts" },
    outfile: root + name,
    write: false,
    bundle: true,
    minify: true,
    sourcemap: "external",
    format: "esm",
    target: "es2022",
  });
  return await minify(code.text, {
    module: true,
    ecma: 2022,
    compress: { passes: 2 },
    format: { preamble },
    sourceMap: { content: map.text, url: `${name}.map`, includeSources: true },
  });
}
