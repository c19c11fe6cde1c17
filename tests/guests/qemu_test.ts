// Real machines in QEMU behind `guestwire qemu`. Needs root, qemu-system-x86, ipxe-qemu and busybox.

import assert from "node:assert/strict";
import { createHash, randomBytes } from "node:crypto";
import { copyFileSync, mkdirSync } from "node:fs";
import { CMDLINE, ensureGuest } from "../../scripts/guest.ts";
import { createNetwork, ORIGIN } from "../support/kernel_guest.ts";
import { linuxFlags, startMachine, startQemuGateway } from "../support/qemu.ts";

const md5 = (bytes) => createHash("md5").update(bytes).digest("hex");

/** Serves the network's folder at http://origin.test/. */
async function startOrigin({ dir, world }) {
  world.start(["busybox", "httpd", "-f", "-p", `${ORIGIN}:80`, "-h", dir]);
  await world.sh(`until busybox nc ${ORIGIN} 80 </dev/null; do sleep 0.05; done`);
}

Deno.test("Linux in QEMU downloads and uploads, and comes back after a power cut", async () => {
  await using network = await createNetwork();
  const blob = randomBytes(8 << 20);
  network.file("blob", blob);
  await startOrigin(network);
  const socket = `--socket=${network.dir}/net`;
  const gateway = await startQemuGateway(
    network,
    socket,
    `--allow=${ORIGIN}`,
    "--log",
    "--host-port=9",
  );
  const flags = [...gateway.qemuFlags, ...linuxFlags()];
  {
    await using linux = await startMachine(network, flags);
    assert.equal(await linux.goOnline(), "192.168.86.100");
    await linux.run("wget -qO /tmp/blob http://origin.test/blob");
    assert.equal(await linux.run("md5sum </tmp/blob"), `${md5(blob)}  -`);

    // Answers only after the guest's half-close.
    network.world.start(["busybox", "nc", "-l", "-p", "7000", "-e", "md5sum"]);
    await network.world.sh("until ss -Hltn sport = 7000 | grep -q .; do sleep 0.05; done");
    assert.equal(await linux.run("nc origin.test 7000 </tmp/blob"), `${md5(blob)}  -`);
  }
  await using restarted = await startMachine(network, flags);
  assert.equal(await restarted.goOnline(), "192.168.86.100");
  assert.equal(
    await restarted.run("wget -qO- http://origin.test/blob | md5sum"),
    `${md5(blob)}  -`,
  );
  // A real address: --host-port has left the system's resolver as the default.
  assert.match(gateway.output.stdout, /^opened tcp origin\.test:7000 \(198\.51\.100\.10\)$/m);
});

Deno.test("iPXE boots Linux from the gateway, over a loopback port", async () => {
  await using network = await createNetwork();
  mkdirSync(`${network.dir}/boot`);
  for (const name of ["bzImage", "initrd.cpio"]) {
    copyFileSync(`${ensureGuest()}/${name}`, `${network.dir}/boot/${name}`);
  }
  const script = [
    "#!ipxe",
    `kernel bzImage ${CMDLINE} quiet netbooted`,
    "initrd initrd.cpio",
    "boot",
  ];
  network.file("boot/start.ipxe", script.join("\n"));
  const { qemuFlags } = await startQemuGateway(
    network,
    "--port=0",
    `--tftp=${network.dir}/boot`,
    "--boot-file=start.ipxe",
  );
  await using linux = await startMachine(network, [...qemuFlags, "-boot", "n"]);
  assert.equal(await linux.goOnline(), "192.168.86.100");
  assert.match(await linux.run("cat /proc/cmdline"), /netbooted/);
});
