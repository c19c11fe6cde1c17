// Holds the source to the table of folders in docs/internals/architecture.md.

import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { posix } from "node:path";
import ts from "typescript";
import config from "../../deno.json" with { type: "json" };
import { ROOT } from "../support/process.ts";

const PROTOCOLS = ["ethernet", "ipv4", "ipv6", "udp", "tcp", "dns", "http", "wisp", "tls"];
/** A folder imports only from itself and from lower layers. */
const LAYERS = [["internal"], PROTOCOLS, ["stack"], ["mod.ts"], ["adapters"], ["cli"]];
/** Which other folders of the stack each may import, besides the files at its top and the types. */
const STACK_FOLDERS = {
  link: [],
  socket: ["link"],
  network: ["link", "socket"],
  dhcp: ["socket", "network"],
  dns: [],
  ipv6: ["link", "socket", "network", "dns"],
  gateway: ["socket", "network", "dhcp", "dns"],
  host: ["network", "dhcp", "dns"],
  testing: [],
};
const NEEDS_A_HOST = [
  "./adapters/direct",
  "./adapters/relay",
  "./adapters/run",
  "./adapters/tap",
  "./adapters/tftp",
  "./adapters/wisp-server",
  "./cli",
];

const read = (path) => readFileSync(ROOT + path, "utf8");
const topOf = (path) => path.split("/")[0];
/** The folder below the top one, such as "link" or "_policy", if the file is in one. */
const subfolderOf = (path) => path.split("/").slice(1, -1)[0];
const layerOf = (path) => LAYERS.findIndex((layer) => layer.includes(topOf(path)));
const filesIn = (top) =>
  readdirSync(ROOT + top, { recursive: true }).map((path) => `${top}/${path}`);
const sources = LAYERS.flat()
  .flatMap((top) => top === "mod.ts" ? top : filesIn(top))
  .filter((path) => path.endsWith(".ts") && !path.endsWith("_test.ts"));

/** What each source file imports, types included: other source files, and packages. */
const imports = new Map(sources.map((path) => [path, importsOf(path, read(path))]));
const edges = sources.flatMap((from) =>
  imports.get(from).filter((to) => imports.has(to)).map((to) => ({ from, to }))
);

function importsOf(path, code) {
  const specifiers = ts.preProcessFile(code).importedFiles.map(({ fileName }) => fileName);
  return specifiers.map((to) => to.startsWith(".") ? posix.join(path, "..", to) : to);
}

function reachableIn(graph, starts) {
  const reached = new Set(starts);
  for (const node of reached) graph.get(node)?.forEach((to) => reached.add(to));
  return [...reached];
}

const reachableFrom = (...starts) => reachableIn(imports, starts.map(posix.normalize));

Deno.test("imports point one way, and enter a protocol module or the stack by its mod.ts", () => {
  assert.ok(sources.length > 100);
  for (const { from, to } of edges) {
    if (topOf(to) === topOf(from)) continue;
    assert.ok(layerOf(to) < layerOf(from), `${from} imports ${to}`);
    const hasOneDoor = PROTOCOLS.includes(topOf(to)) || topOf(to) === "stack";
    if (hasOneDoor) assert.match(to, /^\w+\/mod\.ts$/, `${from} imports ${to}`);
  }
});

/** The nodes of `graph`, a map to each node's successors, that lead back to themselves. */
function inCycles(graph) {
  return [...graph.keys()].filter((node) => reachableIn(graph, graph.get(node)).includes(node));
}

Deno.test("no file imports itself by way of others at run time", () => {
  const compilerOptions = { verbatimModuleSyntax: true, module: "esnext", target: "esnext" };
  const atRunTime = (path) => ts.transpileModule(read(path), { compilerOptions }).outputText;
  const graph = new Map(sources.map((path) => [path, importsOf(path, atRunTime(path))]));
  assert.deepEqual(inCycles(graph), []);
});

Deno.test("each folder of the stack imports only those that it builds on", () => {
  for (const { from, to } of edges) {
    const [own, other] = [subfolderOf(from), subfolderOf(to)];
    if (topOf(from) !== "stack" || topOf(to) !== "stack" || !own || !other) continue;
    const isAllowed = own === other || to.endsWith("/types.ts") ||
      STACK_FOLDERS[own].includes(other);
    assert.ok(isAllowed, `${from} imports ${to}`);
  }
});

Deno.test("an adapter is entered by its mod.ts, and shares the rest through a _folder", () => {
  for (const { from, to } of edges) {
    if (topOf(to) !== "adapters" || subfolderOf(to).startsWith("_")) continue;
    const isOwn = topOf(from) === "adapters" && subfolderOf(from) === subfolderOf(to);
    if (!isOwn) assert.match(to, /\/mod\.ts$/, `${from} imports ${to}`);
  }
});

Deno.test("docs/internals/architecture.md has a line for every folder", () => {
  const page = read("docs/internals/architecture.md");
  const folders = new Set(sources.map(posix.dirname).filter((folder) => folder !== "."));
  const isListed = (folder) => page.includes(`\`${folder}\``);
  assert.deepEqual([...folders].filter((folder) => !isListed(folder)), []);
});

Deno.test("browser entry points use no package, no node: module and no Deno API", () => {
  for (const [subpath, entry] of Object.entries(config.exports)) {
    if (NEEDS_A_HOST.includes(subpath)) continue;
    for (const path of reachableFrom(entry)) {
      if (path === "@noble/ciphers/chacha.js") continue; // the audited cipher, where WebCrypto has none
      assert.ok(sources.includes(path), `${subpath} pulls in ${path}`);
      assert.doesNotMatch(read(path).replace(/\/\*[^]*?\*\/|\/\/.*/g, ""), /\bDeno\.\w/, path);
    }
  }
});

Deno.test("every source file belongs to an entry point", () => {
  const reached = new Set(reachableFrom(...Object.values(config.exports)));
  assert.deepEqual(sources.filter((path) => !reached.has(path)), []);
});
