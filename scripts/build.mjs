// Builds dist/ without dnt, for `npm pack` and installs from git, where JSR may be out of reach.

import { execFileSync } from "node:child_process";
import { chmodSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import process from "node:process";
import ts from "typescript";
import { createProgram, root } from "./compiler.mjs";
import { declareDisposable } from "./declarations.mjs";

const COMMAND = `${root}dist/esm/cli/main.js`;
const { sideEffects } = JSON.parse(readFileSync(`${root}package.json`, "utf8"));
const FORMATS = {
  esm: { type: "module", options: {} },
  cjs: {
    type: "commonjs",
    options: { module: ts.ModuleKind.CommonJS, moduleResolution: ts.ModuleResolutionKind.Node10 },
  },
};

function write(path, text) {
  if (path.endsWith(".d.ts")) {
    // tsc rewrites extensions only in JavaScript.
    text = declareDisposable(text.replace(/("\.\.?\/[^"]*)\.ts"/g, '$1.js"'));
  }
  if (path === COMMAND) text = `#!/usr/bin/env node\n${text}`;
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, text);
}

rmSync(`${root}dist`, { recursive: true, force: true });
for (const [format, { type, options }] of Object.entries(FORMATS)) {
  const outDir = `${root}dist/${format}`;
  const program = createProgram({ ...options, outDir });
  const problems = [
    ...ts.getPreEmitDiagnostics(program),
    ...program.emit(undefined, write).diagnostics,
  ];
  if (problems.length > 0) {
    console.error(ts.formatDiagnostics(problems, ts.createCompilerHost({})));
    process.exit(1);
  }
  // Bundlers ask the nearest manifest which files they may leave out.
  write(`${outDir}/package.json`, JSON.stringify({ type, sideEffects }) + "\n");
}
chmodSync(COMMAND, 0o755);
execFileSync(process.execPath, [`${root}scripts/build_bundles.mjs`, root, "dist/esm"]);
