// Linux uses the gateway's IPv6: the host's kernel on TAP and under `run`, and guests in v86 and
// QEMU. Needs root.

import assert from "node:assert/strict";
import { createHash, randomBytes } from "node:crypto";
import { fetchUpstream } from "../../adapters/fetch/mod.ts";
import { v86Link } from "../../adapters/v86/mod.ts";
import { createGateway, ipv6Support } from "../../mod.ts";
import { createNetwork, ORIGIN } from "../support/kernel_guest.ts";
import { DENO, run } from "../support/process.ts";
import { linuxFlags, startMachine, startQemuGateway } from "../support/qemu.ts";
import { createRunWorld } from "../support/run_world.ts";
import { startGuest } from "../support/v86_guest.ts";
import { answer, assertTransfers } from "../support/v86_site.ts";

const ORIGIN6 = "2001:db8:1::10";
const GATEWAY6 = "fd67:7769:7265::1";
const FLAGS = ["--ipv6", `--allow=${ORIGIN}`, `--allow=${ORIGIN6}`];
const BLOB = randomBytes(3 << 20);
const DIGEST = createHash("md5").update(BLOB).digest("hex");
const CURL = "curl --noproxy '*' -6 -sS -m 60";
const AWAIT_ADDRESS = "until ip -6 addr show scope global | grep inet6 | grep -qv tentative; " +
  "do sleep 0.2; done";

/** Serves the blob, and an upload's digest, on both families. It also echoes UDP. */
const SERVERS = `
  import { createHash } from "node:crypto";
  import { createSocket } from "node:dgram";
  const blob = Deno.readFileSync(Deno.args[0]);
  Deno.serve({ hostname: "::", port: 80, onListen() {} }, async (request) => new Response(
    request.body ? createHash("md5").update(await request.bytes()).digest("hex") : blob,
  ));
  const echo = createSocket("udp6").on("message", (data, to) => echo.send(data, to.port, to.address));
  echo.bind(7, "${ORIGIN6}", () => console.log("ready"));`;

async function startOrigin({ world, file }) {
  await world.sh(`ip addr add ${ORIGIN6} dev lo nodad; sysctl -q net.ipv4.ping_group_range='0 0'`);
  await world.start([...DENO, file("servers.js", SERVERS), file("blob", BLOB)]).expect(/ready/);
}

const python = (code) => `python3 -c 'import socket\n${code}'`;

for (const offload of [[], ["--offload"]]) {
  Deno.test(`the kernel uses IPv6 on TAP ${offload}`, async (test) => {
    await using network = await createNetwork();
    const { dir, world, guest } = network;
    await startOrigin(network);
    const capture = `${dir}/capture.pcap`;
    const flags = [...FLAGS, ...offload, "--upstream=direct", `--pcap=${capture}`];
    const gateway = await network.startGateway(...flags, "--publish=8080:8000");
    await guest.sh(AWAIT_ADDRESS);

    await test.step("TCP, both ways", async () => {
      assert.equal(await guest.sh(`${CURL} http://[${ORIGIN6}]/ | md5sum`), `${DIGEST}  -\n`);
      assert.equal(
        await guest.sh(`${CURL} --data-binary @${dir}/blob http://[${ORIGIN6}]/`),
        DIGEST,
      );
    });
    await test.step("UDP, whole and in fragments, and to a closed port", async () => {
      const output = await guest.sh(python(`
s = socket.socket(socket.AF_INET6, socket.SOCK_DGRAM); s.settimeout(30); s.connect(("${ORIGIN6}", 7))
for size in (1, 1452, 1453, 60000): s.send(bytes(size)); print(len(s.recv(65536)))
s.connect(("${GATEWAY6}", 99)); s.send(b"x")
try: s.recv(9)
except ConnectionRefusedError: print("refused")`));
      assert.equal(output, "1\n1452\n1453\n60000\nrefused\n");
    });
    await test.step("ping", async () => {
      for (const target of ["fe80::1%tap0", GATEWAY6, ORIGIN6]) {
        await guest.sh(`busybox ping -c1 -W30 -s3000 ${target}`);
      }
    });
    await test.step("a published port leads to the guest's IPv4 address", async () => {
      await guest.start(["python3", "-um", "http.server", "-b", "0.0.0.0", "-d", dir, "8000"])
        .expect(/Serving/);
      const fetchBlob = "curl --noproxy '*' -sS http://127.0.0.1:8080/blob | md5sum";
      assert.equal(await world.sh(fetchBlob), `${DIGEST}  -\n`);
    });
    await test.step("with IPv6 alone, a name that has only IPv4", async () => {
      await guest.sh(`ip -4 addr flush dev tap0; echo nameserver ${GATEWAY6} >/etc/resolv.conf`);
      assert.equal(await guest.sh(`${CURL} http://origin.test/ | md5sum`), `${DIGEST}  -\n`);
    });
    await test.step("tshark finds no fault in the gateway's frames", async () => {
      await gateway.stop("SIGINT");
      const checks = ["tcp", "udp"].flatMap((layer) => ["-o", `${layer}.check_checksum:TRUE`]);
      const find = (filter) =>
        run(["tshark", "-nr", capture, ...checks, "-Y", `ipv6 && (${filter})`]);
      const statuses = ["tcp", "udp", "icmpv6"].map((layer) => `${layer}.checksum.status == 0`);
      assert.equal(await find([...statuses, "_ws.malformed", "frame.len > 1514"].join(" || ")), "");
      assert.match(await find("icmpv6.opt.pref64.prefix == 2001:2::"), /Router Advertisement/);
    });
  });
}

Deno.test("a command under run has IPv6 from its first instant", async () => {
  await using world = await createRunWorld();
  await startOrigin(world);
  const command = `guestwire run ${FLAGS.join(" ")} -- ${CURL} http://[${ORIGIN6}]/ | md5sum`;
  const { stdout, stderr } = await world.asNobody(command).exited;
  assert.equal(stdout, `${DIGEST}  -\n`, stderr);
});

Deno.test("Linux in QEMU, with no IPv4 address, reaches both families", async () => {
  await using network = await createNetwork();
  await startOrigin(network);
  const { qemuFlags } = await startQemuGateway(network, `--socket=${network.dir}/net`, ...FLAGS);
  await using linux = await startMachine(network, [...qemuFlags, ...linuxFlags()]);
  await linux.until(/guest# /);
  await linux.run(`ip link set eth0 up; echo nameserver ${GATEWAY6} >/etc/resolv.conf`);
  await linux.run(AWAIT_ADDRESS);
  const [wrapped] = /2001:2::[\da-f:]+/.exec(await linux.run("nslookup -type=aaaa origin.test"));
  for (const address of [ORIGIN6, wrapped]) {
    assert.equal(await linux.run(`wget -qO- http://[${address}]/ | md5sum`), `${DIGEST}  -`);
  }
});

for (const [type, offload] of [["ne2k", false], ["virtio", false], ["virtio", true]]) {
  const card = offload ? `${type} with offload` : type;
  Deno.test(`Linux in v86 on ${card} uses IPv6 alone, also after a restore`, async () => {
    const fetch = (url, init) => answer(new Request(url, init));
    const start = (state) =>
      createGateway({ ipv6: ipv6Support(), upstream: fetchUpstream({ fetch }), state });
    const plugInto = (gateway) => (emulator) => gateway.attach(v86Link(emulator, { offload }));

    using before = start();
    await using first = await startGuest({ net_device: { type } }, plugInto(before));
    await first.run(`ip link set eth0 up; echo nameserver ${GATEWAY6} >/etc/resolv.conf`);
    await first.run(AWAIT_ADDRESS);
    assert.match(await first.run(`ping -c1 -s4000 ${GATEWAY6}`), / 0% packet loss/);
    await assertTransfers(first, "http://site.test/");
    const [standIn] = /2001:2::[\da-f:]+/.exec(await first.run("nslookup -type=aaaa site.test"));
    await first.run(`echo ${standIn} site.test >/etc/hosts`);
    await first.emulator.stop();
    const initial_state = { buffer: await first.emulator.save_state() };

    // The new gateway knows nothing of the guest, and must find it by neighbour discovery.
    using after = start(before.save());
    await using second = await startGuest({ net_device: { type }, initial_state }, plugInto(after));
    await second.run("echo hello >/tmp/index.html; httpd -p 8000 -h /tmp");
    const [address] = /fd67:[\da-f:]+/.exec(await second.run("ip -6 addr show scope global"));
    assert.equal(await (await after.fetch(`http://[${address}]:8000/`)).text(), "hello\n");
    await assertTransfers(second, "http://site.test/");
    assert.equal(before.stats().badFrames + after.stats().badFrames, 0);
  });
}
