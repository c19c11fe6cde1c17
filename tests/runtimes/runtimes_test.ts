// One set of scenarios on the installed package, under every supported runtime. It needs the npm
// registry, curl, Chromium, Firefox ESR and a network namespace.

import assert from "node:assert/strict";
import { mkdirSync, writeFileSync } from "node:fs";
import process from "node:process";
import { installPackage, packTarball } from "../support/npm_consumer.ts";
import { DENO, ROOT, run, start, tempDir } from "../support/process.ts";
import { PORTABLE } from "./scenarios/portable.mjs";

const CACHE = `${ROOT}.cache/runtimes`;
const NODE = `node-linux-${process.arch}`;
const DENO_BINARY = `@deno/linux-${process.arch}-glibc`;
const BUN = `@oven/bun-linux-${process.arch.replace("arm64", "aarch64")}`;

/** The npm package of each runtime's binary, and the command within it. */
const PACKAGES = {
  "node-18": [`${NODE}@18`, "bin/node"],
  "node-20": [`${NODE}@20`, "bin/node"],
  "node-24": [`${NODE}@24`, "bin/node"],
  "deno-2.2": [`${DENO_BINARY}@2.2`, "deno", "run", "-A"],
  "deno-2.5": [`${DENO_BINARY}@2.5`, "deno", "run", "-A"],
  bun: [`${BUN}@latest`, "bin/bun"],
};

function commandOf(name) {
  const [, binary, ...args] = PACKAGES[name];
  return [`${CACHE}/node_modules/${name}/${binary}`, ...args];
}

const SUPPORTED = {
  "Node 20": commandOf("node-20"),
  "Node 24": commandOf("node-24"),
  "Deno 2.5": commandOf("deno-2.5"),
  "the current Deno": DENO,
  "the newest Bun": commandOf("bun"),
  "Chromium": ["chromium"],
  "Firefox ESR": ["firefox"],
};
const TOO_OLD = { Node: commandOf("node-18"), Deno: commandOf("deno-2.2") };

/** Runs what follows with loopback as its only network. */
const OFFLINE = [
  "unshare",
  "--map-root-user",
  "--net",
  "sh",
  "-c",
  'ip link set lo up && "$@"',
  "-",
];

async function installRuntimes() {
  const aliases = Object.entries(PACKAGES).map(([name, [spec]]) => [name, `npm:${spec}`]);
  mkdirSync(CACHE, { recursive: true });
  const manifest = { private: true, dependencies: Object.fromEntries(aliases) };
  writeFileSync(`${CACHE}/package.json`, JSON.stringify(manifest));
  const flags = ["--ignore-scripts", "--no-bin-links", "--no-package-lock", "--no-audit"];
  await run(["npm", "update", ...flags], { cwd: CACHE, timeoutMs: 600_000 });
}

async function checkScenarios(test, dir, runtime) {
  const command = [...OFFLINE, ...DENO, "tests/runtimes/run_scenarios.ts", dir, ...runtime];
  const results = JSON.parse(await run(command, { timeoutMs: 600_000 }));
  for (const name of new Set([...Object.keys(PORTABLE), ...Object.keys(results)])) {
    await test.step(name, () => assert.equal(results[name], "ok"));
  }
}

async function checkRefusal(dir, name, runtime) {
  const message = RegExp(`${name} [\\d.]+ is too old: guestwire needs ${name} [\\d.]+ or later`);
  const starts = {
    direct: "directUpstream()",
    relay: "serveRelay()",
    "wisp-server": "serveWisp()",
  };
  const programs = [["node_modules/guestwire/dist/esm/cli/main.js", "wisp-server", "--port=0"]];
  for (const [adapter, call] of Object.entries(starts)) {
    const source = `await (await import("guestwire/adapters/${adapter}")).${call};`;
    writeFileSync(`${dir}/${adapter}.mjs`, source);
    programs.push([`${adapter}.mjs`]);
  }
  for (const program of programs) {
    const { code, stderr } = await start([...runtime, ...program], { cwd: dir }).exited;
    assert.match(stderr, message, `${program}: ${stderr}`);
    assert.equal(code, 1);
  }
}

Deno.test("the installed package", async (test) => {
  using dir = tempDir();
  await installRuntimes();
  await installPackage(dir.path, await packTarball(dir.path));
  for (const [name, runtime] of Object.entries(SUPPORTED)) {
    await test.step(`on ${name}`, (test) => checkScenarios(test, dir.path, runtime));
  }
  for (const [name, runtime] of Object.entries(TOO_OLD)) {
    await test.step(`tells an old ${name} what it needs`, () =>
      checkRefusal(dir.path, name, runtime));
  }
});
