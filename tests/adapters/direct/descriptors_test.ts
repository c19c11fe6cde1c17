// A listener in a process that has run out of descriptors.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import net from "node:net";
import { createInterface } from "node:readline";
import { buildSync } from "esbuild";
import { ROOT, tempDir } from "../../support/process.ts";

const SERVER = `
  import net from "node:net";
  import process from "node:process";
  import { descriptorLimit, keepAccepting } from "./adapters/_node/descriptors.ts";
  const server = net.createServer((socket) => socket.on("error", () => {}).resume().write("hello"));
  server.on("error", ({ code, message }) => console.log(code, message));
  server.listen(JSON.parse(process.argv[2]), () => {
    keepAccepting(server);
    console.log(JSON.stringify([server.address().port, descriptorLimit()]));
  });`;

const RUNTIMES = {
  "Deno": [Deno.execPath(), "run", "-A"],
  "Deno with only --allow-net": [Deno.execPath(), "run", "--no-prompt", "--allow-net"],
  "Node": ["node"],
};

async function crowdOut(runtime, isUnix) {
  using dir = tempDir();
  const script = `${dir.path}/server.mjs`;
  const stdin = { contents: SERVER, resolveDir: ROOT };
  buildSync({ stdin, bundle: true, platform: "node", format: "esm", outfile: script });
  const where = isUnix ? { path: `${dir.path}/socket` } : { host: "127.0.0.1", port: 0 };
  const words = ["-c", 'ulimit -n 64 && exec "$@"', "-", ...runtime, script, JSON.stringify(where)];
  const child = spawn("sh", words, { stdio: ["ignore", "pipe", "inherit"] });
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
  try {
    const [port, limit] = JSON.parse((await lines.next()).value);
    if (Deno.build.os === "linux" && !runtime.includes("--no-prompt")) assert.equal(limit, 64);
    const connect = () => net.connect(isUnix ? where : { ...where, port }).on("error", () => {});
    const crowd = Array.from({ length: 80 }, () => connect().resume());
    assert.match((await lines.next()).value, /^limit Out of file descriptors/);
    await Promise.all(crowd.map((socket) => socket.closed || closeOf(socket.end())));

    const late = connect();
    assert.equal(String((await once(late, "data"))[0]), "hello");
    late.destroy();
  } finally {
    child.kill();
    await once(child, "close");
  }
}

const closeOf = (socket) => new Promise((resolve) => socket.on("close", resolve));

for (const [name, runtime] of Object.entries(RUNTIMES)) {
  Deno.test(`on ${name}, a port reports a lack of descriptors, and recovers`, () =>
    crowdOut(runtime, false));
}

Deno.test("on Deno, a Unix socket does so too", () => crowdOut(RUNTIMES.Deno, true));
