// Every file of the example page. Each refers to the others by a relative URL.

import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { gzipSync } from "node:zlib";
import { build, stop } from "esbuild";
import { CMDLINE, ensureGuest } from "../../../scripts/guest.ts";
import type { Config, Servers } from "../config.ts";
import { manualFiles } from "./manual.ts";
import { siteFiles } from "./site.ts";

/** Contents by path. */
export type Files = [path: string, content: Uint8Array | string][];

const pathOf = (specifier: string) => fileURLToPath(import.meta.resolve(specifier));
const read = (specifier: string) => readFileSync(pathOf(specifier));

/** `servers` fills in the page's form, where there are servers to go with it. */
export async function pageFiles(servers: Servers = {}): Promise<Files> {
  const guest = ensureGuest("tools");
  console.error("Building the page…");
  const machine = {
    "v86.wasm": read("v86/build/v86.wasm"),
    "bios.bin": readFileSync(`${guest}/bios.bin`),
    "vgabios.bin": readFileSync(`${guest}/vgabios.bin`),
    "bzImage": readFileSync(`${guest}/bzImage`),
    // Few hosts compress a file of an unknown type. This name keeps them from undoing it.
    "initrd.gzip": gzipSync(readFileSync(`${guest}/initrd.cpio`)),
  };
  const machineSize = Object.values(machine).reduce((sum, { length }) => sum + length, 0);
  return [
    ["index.html", read("../index.html")],
    ["style.css", read("../style.css")],
    ["main.js", await bundle({ ...servers, cmdline: CMDLINE, machineSize })],
    ["xterm.css", read("@xterm/xterm/css/xterm.css")],
    ["v86.js", read("v86/build/libv86.mjs")],
    // The guest is made of Debian's packages, whose sources these versions identify.
    ["versions.txt", readFileSync(`${guest}/versions.txt`)],
    // GitHub Pages then serves the files as they are.
    [".nojekyll", ""],
    ...Object.entries(machine),
    ...under("site", siteFiles()),
    ...under("manual", manualFiles()),
  ];
}

function under(folder: string, files: Files): Files {
  return files.map(([path, content]) => [`${folder}/${path}`, content]);
}

async function bundle(config: Config): Promise<string> {
  const { outputFiles: [script] } = await build({
    entryPoints: [pathOf("../main.ts")],
    bundle: true,
    format: "esm",
    write: false,
    external: ["v86"],
    define: { CONFIG: JSON.stringify(config) },
    plugins: [{
      name: "guestwire from this checkout",
      setup: (build) =>
        build.onResolve({ filter: /^guestwire/ }, ({ path }) => ({ path: pathOf(path) })),
    }],
  });
  await stop();
  return script.text;
}
