// `runCommand`, with gateways of a script's own. tests/guests/run_test.ts runs these as `nobody`.

import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { CommandError, runCommand } from "../../../adapters/run/mod.ts";
import { createGateway, dhcpSettings } from "../../../mod.ts";
import { pattern, readAll, readOne, text, write } from "../../support/network.ts";

const sh = (gateway, script, options) =>
  runCommand(gateway, ["bash", "-c", script], { stdout: "piped", ...options });
const outputOf = async (command) => text(await readAll(command.stdout));

Deno.test("a command reaches a script's handler, with its own folder and variables", async () => {
  using gateway = createGateway();
  gateway.serve({ hostname: "api.internal" }, () => new Response("served "));
  const options = { cwd: "/usr", env: { ADDED: "a b", HOME: undefined }, stderr: "null" };
  const script = "curl -s api.internal; echo $PWD $ADDED ${HOME-none}; echo lost >&2";
  const command = await sh(gateway, script, options);
  assert.equal(await outputOf(command), "served /usr a b none\n");
  assert.deepEqual(await command.status, { code: 0, isDelivered: true });
  assert.deepEqual(gateway.neighbors(), []);
});

Deno.test("piped streams carry more than a pipe holds", async () => {
  using gateway = createGateway();
  const data = pattern(1 << 20);
  const command = await sh(gateway, "cat >&2", { stdin: "piped", stderr: "piped" });
  const writing = write(command.stdin, data, { close: true });
  assert.deepEqual(await readAll(command.stderr), data);
  assert.equal(await outputOf(command), "");
  await Promise.all([writing, command.status]);
});

Deno.test("commands share a LAN, and a fixed lease applies", async () => {
  const mac = "02:00:00:00:00:01";
  using gateway = createGateway({ dhcp: dhcpSettings({ fixedLeases: { [mac]: "192.168.86.7" } }) });
  const listen = "import socket; s = socket.create_server(('', 8000)); print(flush=True); " +
    "s.accept()[0].sendall(b'neighbour'); s.accept()";
  await using server = await sh(gateway, `exec python3 -c "${listen}"`, { mac });
  assert.equal(server.address, "192.168.86.7");
  await readOne(server.stdout);
  await using client = await sh(gateway, "cat </dev/tcp/192.168.86.7/8000");
  assert.equal(await outputOf(client), "neighbour");
  server.kill("SIGHUP");
  assert.deepEqual(await server.status, { code: 129, signal: "SIGHUP", isDelivered: true });
  assert.throws(() => server.kill("HUP"), /TypeError: signal must be a name/);
  await server.stdout.cancel();
});

Deno.test("closing the gateway leaves a command running, with no network", async () => {
  const gateway = createGateway();
  const command = await sh(gateway, "read; ip -o link | wc -l", { stdin: "piped" });
  gateway.close();
  await write(command.stdin, "\n");
  assert.equal(await outputOf(command), "1\n");
  assert.equal((await command.status).code, 0);
});

Deno.test("neither a failed start nor disposal leaves a descriptor or a process", async () => {
  using gateway = createGateway();
  const descriptors = () => readdirSync("/proc/self/fd").length;
  async function round() {
    await assert.rejects(runCommand(gateway, ["no-such"], { stdout: "piped" }), (error) => {
      return error instanceof CommandError && error.exitCode === 127;
    });
    await assert.rejects(sh(gateway, "", { cwd: "/no-such" }), /Cannot change to the folder/);
    await assert.rejects(sh(Promise.reject(new Error("No gateway")), ""), /No gateway/);
    const options = { stdin: "piped", stdout: "null", forwardSignals: true };
    await (await sh(gateway, "exec sleep 60", options))[Symbol.asyncDispose]();
    await new Promise((resolve) => setTimeout(resolve, 300));
  }
  await round();
  const before = descriptors();
  await round();
  assert.equal(descriptors(), before);
  const children = Deno.readTextFileSync(`/proc/self/task/${Deno.pid}/children`);
  assert.equal(children, "");
});
