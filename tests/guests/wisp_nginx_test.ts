// The nginx blocks and the systemd unit of docs/guides/servers.md, with their ports replaced.

import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { wispUpstream } from "../../adapters/wisp/mod.ts";
import { startOrigin } from "../support/http_origin.ts";
import { start, tempDir } from "../support/process.ts";
import { codeInGuide, healthOf, knock, startCommand, viaProxy } from "../support/servers.ts";
import { collect, echoes, freePort, pattern, serveEcho, testWith, until } from "../support/wisp.ts";

const FLAGS = ["--allow=127.0.0.1", "--trusted-proxy=127.0.0.1", "--shutdown-timeout=5m"];
const portOf = ({ url }) => new URL(url).port;

async function startNginx(heading, backends) {
  const [port, dir] = [await freePort(), tempDir()];
  const site = codeInGuide(heading, "nginx")
    .replace(":6001 ", `:${portOf(backends[0])} `)
    .replace(":6002 ", `:${portOf(backends[1])} `)
    .replace(":8080;", `:${port};`);
  const paths = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
    .map((name) => `${name}_temp_path ${dir.path}/${name};`).join(" ");
  writeFileSync(
    `${dir.path}/nginx.conf`,
    `daemon off; master_process off; pid ${dir.path}/pid; error_log stderr emerg; events {}
    http { access_log off; ${paths} ${site} }`,
  );
  const nginx = start(["nginx", "-e", "stderr", "-c", `${dir.path}/nginx.conf`]);
  const url = `${new URL(backends[0].url).protocol}//127.0.0.1:${port}/`;
  await until(() => healthOf(url).then((health) => health === "200 ok", () => false));
  return { url, close: () => nginx.stop().then(dir[Symbol.dispose]) };
}

async function startPair(use, name, flagsOf = (_label) => []) {
  const startOne = async (label) => use(await startCommand(name, [...FLAGS, ...flagsOf(label)]));
  return await Promise.all(["a", "b"].map(startOne));
}

async function connectClient(use, nginx, echo) {
  const servedBy = [];
  const wisp = use(wispUpstream(nginx.url, { onMotd: (motd) => servedBy.push(motd) }));
  const socket = await wisp.connect(echo);
  await echoes(socket);
  return { wisp, servedBy, socket };
}

testWith("behind nginx, two servers restart in turn under load, and no dial fails", async (use) => {
  const servers = await startPair(use, "wisp-server", (label) => [`--motd=${label}`]);
  const [nginx, echo] = [use(await startNginx("Behind nginx", servers)), use(await serveEcho())];
  const clients = [];
  for (let count = 0; count < 4; count++) clients.push(await connectClient(use, nginx, echo));

  const load = { isOn: true, count: 0, failures: [] };
  const payload = pattern(20_000);
  async function exchange(wisp) {
    const { readable, writable } = await wisp.connect(echo);
    await new Response(payload).body.pipeTo(writable);
    assert.deepEqual(await new Response(readable).bytes(), payload);
  }
  const loops = [...clients, ...clients].map(async ({ wisp }) => {
    for (; load.isOn; load.count++) await exchange(wisp).catch((e) => load.failures.push(e));
  });
  use({ close: () => (load.isOn = false, Promise.all(loops)) });
  const moreLoad = (goal = load.count + 100) => until(() => load.count >= goal);

  for (const [index, label] of ["a", "b"].entries()) {
    const affected = clients.filter(({ servedBy }) => servedBy.at(-1) === label);
    assert.ok(affected.length >= 2);
    const exited = servers[index].stop("SIGTERM");
    await until(() => clients.every(({ servedBy }) => servedBy.at(-1) !== label));
    await moreLoad();
    assert.equal(await healthOf(servers[index].url), "503 draining");
    for (const client of affected) {
      // The old stream has kept its server alive. Its successor holds the next one.
      await echoes(client.socket);
      await client.socket.writable.close();
      assert.equal((await collect(client.socket.readable)).error, undefined);
      client.socket = await client.wisp.connect(echo);
    }
    assert.equal((await exited).code, 0);
    await moreLoad();
    const again = [`--port=${portOf(servers[index])}`, `--motd=${label}`];
    use(await startCommand("wisp-server", [...FLAGS, ...again]));
  }

  // The server that has just come back has no client, so it must get all the next ones.
  for (let count = 0; count < 3; count++) {
    assert.deepEqual((await connectClient(use, nginx, echo)).servedBy, ["b"]);
  }
  assert.deepEqual(load.failures, []);
});

testWith("behind nginx, a killed server resets only its own streams", async (use) => {
  const servers = await startPair(use, "wisp-server", (label) => [`--motd=${label}`]);
  const [nginx, echo] = [use(await startNginx("Behind nginx", servers)), use(await serveEcho())];
  const clients = [];
  for (let count = 0; count < 4; count++) clients.push(await connectClient(use, nginx, echo));
  assert.deepEqual(clients.flatMap(({ servedBy }) => servedBy).sort(), ["a", "a", "b", "b"]);

  await servers[0].close();
  for (const { wisp, servedBy, socket } of clients) {
    if (servedBy[0] === "b") await echoes(socket);
    else assert.equal((await collect(socket.readable)).error.code, "reset");
    await echoes(await wisp.connect(echo));
  }
  assert.deepEqual(clients.map(({ servedBy }) => servedBy.join("")).sort(), ["ab", "ab", "b", "b"]);
});

testWith("behind nginx, a client is known by its own address, whatever it claims", async (use) => {
  const relay = use(await startCommand("relay", [...FLAGS, "--log"]));
  const nginx = use(await startNginx("Behind nginx", [relay, relay]));
  use(await knock(nginx.url, { "x-forwarded-for": "192.0.2.1" }, "127.0.0.9"));
  assert.equal((await relay.expect(/Z (\S+) connected/))[1], "127.0.0.9");
});

testWith("behind nginx, a CORS proxy drains, and each request runs once", async (use) => {
  const proxies = await startPair(use, "cors-proxy");
  const nginx = use(await startNginx("The CORS proxy behind nginx", proxies));
  const origin = use(await startOrigin());
  const site = `http://127.0.0.1:${origin.port}`;
  async function post() {
    for (let count = 0; count < 4; count++) {
      const response = await viaProxy(nginx.url, site, { method: "POST", body: pattern(100_000) });
      assert.equal((await response.json()).headers["content-length"], "100000");
    }
  }
  const events = await viaProxy(proxies[0].url, `${site}/events`);
  const exited = proxies[0].stop("SIGTERM");
  await until(async () => await healthOf(proxies[0].url) === "503 draining");
  await post();
  await events.body.cancel();
  assert.equal((await exited).code, 0);
  await post();
  assert.equal(origin.requests.length, 9);
});

testWith("systemd accepts the unit, and the server accepts its flags", async (use) => {
  using dir = tempDir();
  const unit = codeInGuide("Under systemd", "ini");
  const path = `${dir.path}/guestwire@6001.service`;
  writeFileSync(path, unit);
  const { code, stderr } = await start(["systemd-analyze", "verify", path]).exited;
  // A key that systemd does not know is only a warning.
  assert.deepEqual([code, stderr.match(/.*guestwire.*/g)], [0, null]);

  const [, name, flags] = /bin\/guestwire (\S+) (.*)/.exec(unit.replaceAll("\\\n", ""));
  const server = use(await startCommand(name, flags.replace("%i", "0").split(/ +/)));
  assert.equal(await healthOf(server.url), "200 ok");
});
