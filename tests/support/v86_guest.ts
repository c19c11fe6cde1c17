// A real Linux guest in v86, driven through its serial console. It boots once for each kind of
// card; after that it starts from a snapshot in .cache/.

import { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { createHash } from "node:crypto";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { V86 } from "v86";
import { CMDLINE, ensureGuest } from "../../scripts/guest.ts";

const PROMPT = "guest# ";
const WASM = fileURLToPath(import.meta.resolve("v86/build/v86.wasm"));
const CACHE = fileURLToPath(new URL("../../.cache/snapshots", import.meta.url));

const load = (path) => ({ buffer: new Uint8Array(readFileSync(path)).buffer });

function createEmulator({ kind, ...options }) {
  const folder = ensureGuest(kind);
  return new V86({
    wasm_path: WASM,
    memory_size: (kind === "tools" ? 256 : 128) << 20,
    bios: load(`${folder}/bios.bin`),
    vga_bios: load(`${folder}/vgabios.bin`),
    ...options.initial_state
      ? {}
      : { bzimage: load(`${folder}/bzImage`), initrd: load(`${folder}/initrd.cpio`) },
    cmdline: `quiet ${CMDLINE}`,
    preserve_mac_from_state_image: true,
    autostart: true,
    ...options,
  });
}

/** The guest's shell, on an emulator or on whatever has its serial port's methods. */
export class Guest {
  #output = "";
  #onOutput;

  constructor(emulator) {
    this.emulator = emulator;
    this.emulator.add_listener("serial0-output-byte", (byte) => {
      if (byte !== 13) this.#output += String.fromCharCode(byte);
      this.#onOutput?.();
    });
  }

  /** Waits for `text` on the console, and gives what came before it. */
  expect(text, timeoutMs = 120_000) {
    return new Promise((resolve, reject) => {
      const fail = () => reject(new Error(`No ${JSON.stringify(text)} in:\n${this.#output}`));
      const timer = setTimeout(fail, timeoutMs);
      this.#onOutput = () => {
        const at = this.#output.indexOf(text);
        if (at < 0) return;
        clearTimeout(timer);
        this.#onOutput = undefined;
        resolve(this.#output.slice(0, at));
        this.#output = this.#output.slice(at + text.length);
      };
      this.#onOutput();
    });
  }

  /** Runs a shell command and gives its output, trimmed. Rejects unless it exits with 0. */
  async run(command, timeoutMs) {
    // The quotes keep the echo of the command from looking like its output.
    this.emulator.serial0_send(`echo BE''GIN; { ${command}; }; echo EN''D $?\n`);
    await this.expect("BEGIN\n", timeoutMs);
    const output = await this.expect("END ", timeoutMs);
    const status = parseInt(await this.expect(PROMPT, timeoutMs));
    if (status !== 0) throw new Error(`${command} exited with ${status}:\n${output}`);
    return output.trim();
  }

  /** Brings the card up, with `mac` if given, and gives the address that DHCP leased. */
  async lease(mac) {
    if (mac) await this.run(`ip link set eth0 address ${mac}`);
    const log = await this.run("ip link set eth0 up; udhcpc -n -q -s /etc/dhcp.sh");
    return /lease of ([\d.]+)/.exec(log)[1];
  }

  /** Resets the virtio card and starts its driver again, which then sees what the link offers. */
  async reloadDriver() {
    await this.run("rmmod virtio_net && insmod /lib/virtio_net.ko");
  }

  async [Symbol.asyncDispose]() {
    await this.emulator.destroy();
  }
}

/** The path of a snapshot of the guest at its prompt, with its card still down. */
async function ensureSnapshot({ net_device = {}, memory_size, kind }) {
  const { type = "ne2k", mtu } = net_device;
  const key = createHash("sha256")
    .update(JSON.stringify([CMDLINE, mtu, memory_size]))
    .update(readFileSync(WASM))
    .update(readFileSync(`${ensureGuest(kind)}/initrd.cpio`));
  const path = `${CACHE}/${type}-${key.digest("hex").slice(0, 8)}.bin`;
  if (existsSync(path)) return path;

  await using guest = new Guest(createEmulator({
    kind,
    net_device: { type, mtu },
    ...memory_size && { memory_size },
  }));
  await guest.expect(PROMPT, 300_000);
  mkdirSync(CACHE, { recursive: true });
  writeFileSync(`${path}.${process.pid}`, new Uint8Array(await guest.emulator.save_state()));
  renameSync(`${path}.${process.pid}`, path);
  return path;
}

/**
 * Resolves to a guest at its prompt: `{ emulator, run, expect, lease }`, to be disposed of.
 * `options` are V86's, and `kind: "tools"` for the guest with curl.
 * `onCreate` is handed the emulator before that is ready.
 */
export async function startGuest(options = {}, onCreate = () => {}) {
  const guest = new Guest(createEmulator({
    ...options,
    net_device: { type: "ne2k", ...options.net_device },
    initial_state: options.initial_state ?? load(await ensureSnapshot(options)),
  }));
  onCreate(guest.emulator);
  await new Promise((resolve) => guest.emulator.add_listener("emulator-started", resolve));
  // A restore makes the guest's clock jump, of which the kernel would complain amid a test's output.
  await guest.run("dmesg -n1");
  return guest;
}
