// `runCommand`, with gateways of a script's own. tests/guests/run_test.ts runs these as an ordinary user.

import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { CommandError, runCommand } from "../../../adapters/run/mod.ts";
import { encodeEthernet, EtherType, parseMacAddress } from "../../../ethernet/mod.ts";
import { encodeIpv4, IpProtocol, parseIpv4Address } from "../../../ipv4/mod.ts";
import { createCable, createGateway, dhcpSettings, ipv6Support } from "../../../mod.ts";
import { encodeUdp } from "../../../udp/mod.ts";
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

/** Answers each datagram at the address in $1, with all that it has been sent so far. */
const UDP_SERVER = `
import socket, sys
server = socket.socket(type=socket.SOCK_DGRAM); server.bind((sys.argv[1], 5000)); print(flush=True)
heard = b""
while True:
    data, sender = server.recvfrom(9000); heard += data; server.sendto(heard, sender)`;

async function startUdpServer(gateway, address, options) {
  const argv = ["python3", "-c", UDP_SERVER, address];
  const server = await runCommand(gateway, argv, { stdout: "piped", ...options });
  await readOne(server.stdout);
  await server.stdout.cancel();
  return server;
}

async function ask(gateway, { address }, data) {
  const flow = await gateway.connectUdp({ hostname: address, port: 5000 });
  await write(flow.writable, data);
  return await readOne(flow.readable);
}

Deno.test("the gateway reaches the command's loopback by UDP, in fragments too", async () => {
  using gateway = createGateway();
  await using server = await startUdpServer(gateway, "127.0.0.1");
  assert.deepEqual(await ask(gateway, server, pattern(4000)), pattern(4000));
});

Deno.test("another guest cannot reach the command's loopback", async () => {
  using gateway = createGateway();
  const mac = "02:00:00:00:00:01";
  await using server = await startUdpServer(gateway, "127.0.0.1", { mac });
  assert.equal(text(await ask(gateway, server, "first ")), "first ");

  const [near, far] = createCable();
  gateway.attach(near);
  far.open({ receive() {}, ready() {}, closed() {} });
  const gatewayMac = "52:54:00:01:02:03";
  for (const fromMac of ["02:00:00:00:00:02", gatewayMac]) {
    for (const toMac of [mac, gatewayMac]) {
      for (const from of ["192.168.86.9", gateway.address]) {
        for (const to of ["127.0.0.1", server.address]) {
          const addresses = { source: parseIpv4Address(from), destination: parseIpv4Address(to) };
          const ports = { sourcePort: 50_000, destinationPort: 5000 };
          const udp = encodeUdp({ ...ports, payload: Uint8Array.of(33) }, { addresses });
          const payload = encodeIpv4({ ...addresses, protocol: IpProtocol.Udp, payload: udp });
          const macs = { source: parseMacAddress(fromMac), destination: parseMacAddress(toMac) };
          const frame = encodeEthernet({ ...macs, etherType: EtherType.Ipv4, payload });
          far.send(frame);
          // The same, tagged for VLAN 0.
          far.send(Uint8Array.of(...frame.subarray(0, 12), 0x81, 0, 0, 0, ...frame.subarray(12)));
        }
      }
    }
  }
  assert.equal(text(await ask(gateway, server, "last")), "first last");
});

Deno.test("IPv6 works from the command's first instant, and only if the gateway has it", async () => {
  using gateway = createGateway({ ipv6: ipv6Support() });
  const data = pattern(3 << 20);
  const received = gateway.listen({ port: 9 }).accept().then(({ readable }) => readAll(readable));
  const script = `cat >/dev/tcp/${gateway.ipv6Address}/9`;
  const command = await sh(gateway, script, { stdin: "piped", stdout: "null" });
  await write(command.stdin, data, { close: true });
  assert.deepEqual(await command.status, { code: 0, isDelivered: true });
  assert.deepEqual(await received, data);

  using plain = createGateway();
  await using lister = await sh(plain, "ip -6 address show eth0");
  assert.equal(await outputOf(lister), "");
});

Deno.test("a misspelt option gets a warning, and a wrong one is named", async () => {
  using gateway = createGateway();
  const { warn } = console;
  const warnings = [];
  console.warn = (message) => warnings.push(message);
  const starting = runCommand(gateway, ["true"], { lingerMS: 1 });
  console.warn = warn;
  await (await starting).status;
  assert.match(warnings.join(), /"lingerMS".*"lingerMs"/);
  for (const name of ["env", "cwd", "stdin", "trust", "mac", "forwardSignals", "clock"]) {
    await assert.rejects(runCommand(gateway, ["true"], { [name]: 5 }), new RegExp(`: ${name}`));
  }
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
