import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { posix } from "node:path";
import ts from "typescript";
import config from "../../deno.json" with { type: "json" };
import manifest from "../../package.json" with { type: "json" };
import { DENO, GUESTWIRE, ROOT, run } from "../support/process.ts";

const PROTOCOLS = ["ethernet", "ipv4", "udp", "tcp", "dns", "http", "wisp"];
/** A folder imports only from itself and from lower layers. */
const LAYERS = [["internal"], PROTOCOLS, ["stack"], ["mod.ts"], ["adapters"], ["cli"]];
const NEEDS_A_HOST = [
  "./adapters/direct",
  "./adapters/relay",
  "./adapters/tap",
  "./adapters/wisp-server",
  "./cli",
];

const read = (path) => readFileSync(ROOT + path, "utf8");
const folderOf = (path) => path.split("/")[0];
const layerOf = (path) => LAYERS.findIndex((layer) => layer.includes(folderOf(path)));
const sources = LAYERS.flat().flatMap((top) =>
  top === "mod.ts"
    ? top
    : readdirSync(ROOT + top, { recursive: true }).map((path) => `${top}/${path}`)
).filter((path) => path.endsWith(".ts") && !path.endsWith("_test.ts"));

function importsOf(path) {
  return ts.preProcessFile(read(path)).importedFiles
    .map(({ fileName }) => fileName.startsWith(".") ? posix.join(path, "..", fileName) : fileName);
}

function reachableFrom(entry) {
  const reached = new Set([posix.normalize(entry)]);
  for (const path of reached) {
    if (sources.includes(path)) importsOf(path).forEach((to) => reached.add(to));
  }
  return [...reached];
}

Deno.test("imports point one way, and enter a protocol module by its mod.ts", () => {
  assert.ok(sources.length > 100);
  for (const from of sources) {
    for (const to of importsOf(from).filter((to) => sources.includes(to))) {
      if (folderOf(to) === folderOf(from)) continue;
      assert.ok(layerOf(to) < layerOf(from), `${from} imports ${to}`);
      if (PROTOCOLS.includes(folderOf(to))) {
        assert.match(to, /^\w+\/mod\.ts$/, `${from} imports ${to}`);
      }
    }
  }
});

Deno.test("browser entry points use no package, no node: module and no Deno API", () => {
  for (const [subpath, entry] of Object.entries(config.exports)) {
    if (NEEDS_A_HOST.includes(subpath)) continue;
    for (const path of reachableFrom(entry)) {
      assert.ok(sources.includes(path), `${subpath} pulls in ${path}`);
      assert.doesNotMatch(read(path).replace(/\/\*[^]*?\*\/|\/\/.*/g, ""), /\bDeno\.\w/, path);
    }
  }
});

Deno.test("every source file belongs to an entry point", () => {
  const reached = new Set(Object.values(config.exports).flatMap(reachableFrom));
  assert.deepEqual(sources.filter((path) => !reached.has(path)), []);
});

Deno.test("package.json, deno.json and the command agree", async () => {
  assert.equal(config.name, `@guestwire/${manifest.name}`);
  assert.equal(config.license, manifest.license);
  assert.equal(config.version, manifest.version);
  assert.equal(await run([...GUESTWIRE, "--version"]), `${config.version}\n`);

  const { "./cli": cli, ...library } = config.exports;
  const built = (path, format, extension = ".js") =>
    `./dist/${format}/${path.slice(2, -3)}${extension}`;
  const mapped = (entry) => Object.fromEntries(Object.entries(library).map(entry));
  assert.equal(`./${manifest.bin.guestwire}`, built(cli, "esm"));
  assert.deepEqual(manifest.exports, {
    ...mapped((
      [subpath, path],
    ) => [subpath, { import: built(path, "esm"), require: built(path, "cjs") }]),
    "./package.json": "./package.json",
  });
  assert.deepEqual(
    { "": [manifest.types], ...manifest.typesVersions["*"] },
    mapped(([subpath, path]) => [subpath.slice(2), [built(path, "cjs", ".d.ts")]]),
  );
  assert.deepEqual(
    config.imports,
    mapped(([subpath, path]) => [manifest.name + subpath.slice(1), path]),
  );
});

Deno.test("the API matches its snapshot; after a deliberate change, run `deno task api`", async () => {
  assert.equal(await run([...DENO, "scripts/api.mjs"]), read("tests/api_snapshot.txt"));
});
