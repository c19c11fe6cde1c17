// Writes the example page as a folder for any static host. It works under any path.
//
//   deno task example:build [FOLDER]

import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { pageFiles } from "./files/page.ts";

const folder = resolve(Deno.args[0] ?? ".cache/example");
let size = 0;
for (const [path, content] of await pageFiles()) {
  mkdirSync(dirname(`${folder}/${path}`), { recursive: true });
  writeFileSync(`${folder}/${path}`, content);
  size += content.length;
}
console.log(`Wrote ${Math.round(size / 1e6)} MB to ${folder}. Serve it by HTTPS, or on localhost.`);
