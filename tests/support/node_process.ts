import assert from "node:assert/strict";
import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { buildSync } from "esbuild";
import { ROOT } from "./process.ts";

function bundleForNode(contents) {
  const stdin = { contents, resolveDir: ROOT };
  const target = { platform: "node", format: "esm", packages: "external" };
  return buildSync({ stdin, bundle: true, write: false, ...target }).outputFiles[0].text;
}

/** Runs every case that the file at `path` exports on real Node, which must then exit by itself. */
export function runCasesOnNode(path) {
  const input = bundleForNode(`
    import * as groups from "./${path}";
    for (const [name, run] of Object.values(groups).flatMap(Object.entries)) {
      console.log(name);
      await run();
    }
    console.log("Deno is", typeof Deno);`);
  const options = { input, cwd: ROOT, encoding: "utf8", timeout: 60_000 };
  const { status, stdout, stderr } = spawnSync("node", ["--input-type=module"], options);
  assert.equal(status, 0, stdout + stderr);
  assert.match(stdout, /.\nDeno is undefined/);
}

/** Starts a script on real Node, with the project's modules bundled in, and reads its first line. */
export async function startOnNode(contents) {
  const child = spawn("node", ["--input-type=module"], {
    cwd: ROOT,
    stdio: ["pipe", "pipe", "inherit"],
  });
  const exited = once(child, "close").then(([code]) => code);
  child.stdin.end(bundleForNode(contents));
  const line = await Promise.race([
    once(child.stdout, "data").then(([chunk]) => String(chunk).trim()),
    exited.then((code) => `exited with ${code}`),
  ]);
  return { line, exited, child, close: () => (child.kill("SIGKILL"), exited) };
}

/** Our Wisp server in a Node process, which stops gracefully at SIGTERM. */
export async function serveWispOnNode(options = {}) {
  const node = await startOnNode(`
    import { serveWisp } from "./adapters/wisp-server/mod.ts";
    const server = await serveWisp(${JSON.stringify({ allow: ["127.0.0.1"], ...options })});
    process.once("SIGTERM", () => server.close());
    console.log(server.url);
  `);
  return { ...node, url: node.line };
}
