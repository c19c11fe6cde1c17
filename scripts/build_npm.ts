// Builds the npm package that is published, in npm/. It needs JSR, for dnt.

// deno-lint-ignore no-import-prefix
import { build, emptyDir } from "jsr:@deno/dnt@^0.41.0";
import { execFileSync } from "node:child_process";
import { readdirSync } from "node:fs";
import config from "../deno.json" with { type: "json" };
import manifest from "../package.json" with { type: "json" };
import { BUNDLE_EXPORTS } from "./bundles.mjs";
import { declareDisposable } from "./declarations.mjs";

const { description, keywords, engines, sideEffects, dependencies, devDependencies } = manifest;
const name = config.name.split("/")[1];
const { "./cli": cli, ...library } = config.exports;

function filesIn(dir: string): string[] {
  return readdirSync(dir, { recursive: true }).map((path) => `${dir}/${path}`);
}

/** dnt 0.41.0 tries to download `node:` modules, unless each is mapped to itself. */
function builtinModules(): Record<string, { name: string }> {
  const names = ["adapters", "cli"]
    .flatMap(filesIn)
    .filter((path) => path.endsWith(".ts") && !path.endsWith("_test.ts"))
    .flatMap((path) =>
      Deno.readTextFileSync(path).match(
        /(?<=^(import .*|\} )from "|await import\(")node:[^"]+/gm,
      ) ?? []
    );
  return Object.fromEntries(names.map((name) => [name, { name }]));
}

function extendManifest(path: string, extend: (manifest: { exports?: object }) => object): void {
  const built = JSON.parse(Deno.readTextFileSync(path));
  Deno.writeTextFileSync(path, JSON.stringify({ ...built, ...extend(built) }, null, 2) + "\n");
}

function addBundles(): void {
  // In a process of its own, which has esbuild from node_modules.
  execFileSync(Deno.execPath(), ["run", "-A", "scripts/build_bundles.mjs", "npm", "esm"]);
  extendManifest(
    "npm/package.json",
    (built) => ({ exports: { ...built.exports, ...BUNDLE_EXPORTS } }),
  );
}

await emptyDir("npm");
// dnt does not read package.json, so it is told what the bare imports mean.
const importMap = "npm/imports.json";
const imports = {
  "ws": `npm:ws@${dependencies.ws}`,
  "@noble/ciphers/chacha.js": `npm:@noble/ciphers@${dependencies["@noble/ciphers"]}/chacha.js`,
};
await Deno.writeTextFile(importMap, JSON.stringify({ imports }));

await build({
  entryPoints: [
    ...Object.entries(library).map(([name, path]) => ({ name, path })),
    { kind: "bin", name, path: cli },
  ],
  outDir: "npm",
  importMap,
  mappings: builtinModules(),
  shims: {},
  test: false,
  // `deno check` covers the source with a current TypeScript, which dnt's own is not.
  typeCheck: false,
  compilerOptions: { target: "ES2022", lib: ["ESNext", "DOM", "DOM.Iterable"] },
  package: {
    name,
    version: config.version,
    license: config.license,
    description,
    keywords,
    engines,
    devDependencies: {
      "@types/node": devDependencies["@types/node"],
      "@types/ws": devDependencies["@types/ws"],
    },
  },
  async postBuild() {
    await Deno.remove(importMap);
    for (const path of ["npm/esm", "npm/script"].flatMap(filesIn)) {
      if (!path.endsWith(".d.ts")) continue;
      await Deno.writeTextFile(path, declareDisposable(await Deno.readTextFile(path)));
    }
    // Bundlers ask the nearest manifest which files they may leave out.
    for (const dir of ["npm", "npm/esm", "npm/script"]) {
      extendManifest(`${dir}/package.json`, () => ({ sideEffects }));
    }
    addBundles();
    for (const file of ["LICENSE", "README.md"]) await Deno.copyFile(file, `npm/${file}`);
  },
});
