// A machine in QEMU, without KVM, driven through its serial port.

import { once } from "node:events";
import { existsSync } from "node:fs";
import { connect } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { CMDLINE, ensureGuest } from "../../scripts/guest.ts";
import { GUESTWIRE } from "./process.ts";

const PATIENCE_MS = 240_000;
let machines = 0;

/** QEMU's flags for booting the project's Linux directly. */
export function linuxFlags() {
  const folder = ensureGuest();
  const files = ["-kernel", `${folder}/bzImage`, "-initrd", `${folder}/initrd.cpio`];
  return [...files, "-append", `${CMDLINE} quiet`];
}

/** Starts `guestwire qemu` in the network's world, and gives the flags that it prints for QEMU. */
export async function startQemuGateway({ world }, ...flags) {
  const gateway = world.start([...GUESTWIRE, "qemu", ...flags]);
  const [printed] = await gateway.expect(/-netdev .*(?=\n)/);
  return { ...gateway, qemuFlags: printed.split(" ") };
}

/** Starts QEMU in the network's world, which has no way out. */
export async function startMachine({ dir, world }, flags) {
  const path = `${dir}/serial${machines++}`;
  const common = "-accel tcg -nodefaults -display none -m 256".split(" ");
  const serialFlags = ["-serial", `unix:${path},server=on,wait=on`];
  const qemu = world.start(["qemu-system-x86_64", ...common, ...serialFlags, ...flags]);
  await qemu.expect(/waiting for connection/);
  while (!existsSync(path)) await sleep(10);
  const serial = connect(path).setEncoding("latin1");
  let unread = "";
  serial.on("data", (text) => unread += text).on("error", () => {});

  /** Waits for `pattern`, and gives all that was printed up to its end. */
  async function until(pattern) {
    const signal = AbortSignal.timeout(PATIENCE_MS);
    let match;
    while (!(match = pattern.exec(unread))) {
      const ended = qemu.exited.then(() => false);
      const hasMore = once(serial, "data", { signal }).then(() => true, () => false);
      if (await Promise.race([hasMore, ended])) continue;
      throw new Error(`No ${pattern} from QEMU in:\n${unread}${qemu.output.stderr}`);
    }
    const printed = unread.slice(0, match.index + match[0].length);
    unread = unread.slice(printed.length);
    return printed;
  }

  /** Runs a command that must succeed, and gives its output. */
  async function run(command) {
    // The quotes keep the terminal's echo from looking like the marks.
    serial.write(`echo be''gin; ${command}; echo en''d $?\n`);
    await until(/begin\r\n/);
    const [, output, status] = /^([^]*)end (\d+)\r\n$/.exec(await until(/end \d+\r\n/));
    if (status !== "0") throw new Error(`${command} exited with ${status}:\n${output}`);
    return output.replaceAll("\r", "").trim();
  }

  return {
    until,
    run,
    /** Waits for Linux's shell, takes a lease, and gives the address. */
    async goOnline() {
      await until(/guest# /);
      const report = await run("ip link set eth0 up; udhcpc -n -q -s /etc/dhcp.sh");
      return /lease of ([\d.]+)/.exec(report)[1];
    },
    async [Symbol.asyncDispose]() {
      await qemu.stop();
      serial.destroy();
    },
  };
}
