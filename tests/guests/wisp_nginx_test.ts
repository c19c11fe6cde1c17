import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { wispUpstream } from "../../adapters/wisp/mod.ts";
import { bytes, collect, freePort, send, serveEcho, testWith } from "../support/wisp.ts";
import { text, until } from "../support/wisp.ts";
import { serveWispOnNode } from "../support/node_process.ts";

/** Runs nginx on the configuration in docs/guides/wisp.md, with its ports replaced. */
async function startNginx(backends) {
  const [port, dir] = [await freePort(), await Deno.makeTempDir()];
  const page = await Deno.readTextFile(new URL("../../docs/guides/wisp.md", import.meta.url));
  const site = page.match(/```nginx\n([^`]+)```/)[1]
    .replace("6001", new URL(backends[0].url).port)
    .replace("6002", new URL(backends[1].url).port)
    .replace("127.0.0.1:8080", `127.0.0.1:${port}`);
  const paths = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
    .map((name) => `${name}_temp_path ${dir}/${name};`).join(" ");
  await Deno.writeTextFile(
    `${dir}/nginx.conf`,
    `daemon off; master_process off; pid ${dir}/pid; error_log stderr emerg; events {}
    http { access_log off; ${paths} ${site} }`,
  );
  const child = spawn("nginx", ["-e", "stderr", "-c", `${dir}/nginx.conf`], { stdio: "inherit" });
  const exited = once(child, "close");
  const health = () => fetch(`http://127.0.0.1:${port}/health`).then((r) => r.text(), () => "");
  await until(async () => await health() === "ok\n");
  return {
    url: `ws://127.0.0.1:${port}/`,
    async close() {
      child.kill();
      await exited;
      await Deno.remove(dir, { recursive: true });
    },
  };
}

async function echoes({ readable, writable }) {
  await send(writable, bytes("ping"));
  assert.equal(text((await collect(readable, 4)).data), "ping");
}

testWith("behind nginx, a killed server resets only its own streams", async (use) => {
  const servers = [];
  for (const motd of ["a", "b"]) servers.push(use(await serveWispOnNode({ motd })));
  const [nginx, echo] = [use(await startNginx(servers)), use(await serveEcho())];
  const clients = [];
  for (let count = 0; count < 4; count++) {
    const servedBy = [];
    const wisp = use(wispUpstream(nginx.url, { onMotd: (motd) => servedBy.push(motd) }));
    clients.push({ wisp, servedBy, socket: await wisp.connect(echo) });
    await echoes(clients.at(-1).socket);
  }
  assert.deepEqual(clients.flatMap(({ servedBy }) => servedBy).sort(), ["a", "a", "b", "b"]);

  await servers[0].close();
  for (const { wisp, servedBy, socket } of clients) {
    if (servedBy[0] === "b") await echoes(socket);
    else assert.equal((await collect(socket.readable)).error.code, "reset");
    await echoes(await wisp.connect(echo));
  }
  assert.deepEqual(clients.map(({ servedBy }) => servedBy.join("")).sort(), ["ab", "ab", "b", "b"]);
});
