import { Terminal } from "@xterm/xterm";
import { V86 } from "v86";
import type { Config } from "./config.ts";
import { byId, formatSize } from "./dom.ts";
import { downloadMachine } from "./download.ts";

const FONT = '13px ui-monospace, Menlo, Consolas, "DejaVu Sans Mono", monospace';
const PROMPT = "guest# ";
/** git spends many seconds reading every public authority. demo.test needs only the gateway's. */
const SET_UP_GIT = "mkdir /etc/ssl/gateway; ln -s ../certs/ca-certificates.crt /etc/ssl/gateway; " +
  `echo '[http "https://demo.test"] sslCAPath = /etc/ssl/gateway' >>/etc/gitconfig`;
/** Takes a lease, and trusts the gateway's certificate authority. */
const GO_ONLINE = "ip link set eth0 up; udhcpc -q -s /etc/dhcp.sh && " +
  "wget -qO /etc/ssl/certs/ca-certificates.crt http://guestwire.internal/ca.pem && " +
  "echo && echo Press a button, or type a command.";
/** What the console prints once all of that has worked. */
const ONLINE = `command.\r\n${PROMPT}`;
/** What the console prints along the way, how far along that is, and what comes next. */
const MILESTONES: [text: string, percent: number, stage: string][] = [
  ["Linux version", 45, "Starting the kernel"],
  ["PCI: ", 55, "Finding devices"],
  ["PF_INET ", 65, "Unpacking curl and git"],
  ["Run /init", 80, "Loading the card's driver"],
  [PROMPT, 95, "Asking for a lease"],
];

/** Moves the boot's progress bar. */
export function showProgress(percent: number, stage: string): void {
  byId<HTMLProgressElement>("progress").value = percent;
  byId("stage").textContent = stage;
}

/** Boots Linux with its console in the page, and has it go online. `online` says when it has. */
export async function startMachine(
  card: "ne2k" | "virtio",
  { cmdline, machineSize }: Config,
) {
  const terminal = openTerminal();
  const files = await downloadMachine((bytes) => {
    const stage = `Downloading: ${formatSize(bytes)} of ${formatSize(machineSize)}`;
    showProgress(30 * bytes / machineSize, stage);
  });
  showProgress(30, "Unpacking the kernel");
  const emulator = new V86({
    wasm_fn: async (imports) =>
      (await WebAssembly.instantiate(files.wasm, imports)).instance.exports,
    memory_size: 256 << 20,
    bios: { buffer: files.bios },
    vga_bios: { buffer: files.vgaBios },
    bzimage: { buffer: files.kernel },
    initrd: { buffer: files.initrd },
    cmdline,
    net_device: { type: card },
    disable_keyboard: true,
    disable_mouse: true,
    disable_speaker: true,
    autostart: true,
  });

  const online = Promise.withResolvers<void>();
  let milestones = MILESTONES;
  let recent = "";
  emulator.add_listener("serial0-output-byte", (byte) => {
    terminal.write(Uint8Array.of(byte));
    recent = recent.slice(-20) + String.fromCharCode(byte);
    if (recent.endsWith(ONLINE)) online.resolve();
    const index = milestones.findIndex(([text]) => recent.endsWith(text));
    if (index < 0) return;
    showProgress(milestones[index][1], milestones[index][2]);
    milestones = milestones.slice(index + 1);
    if (milestones.length > 0) return;
    const setUpConsole = `stty rows ${terminal.rows} cols ${terminal.cols}; dmesg -n1; clear`;
    type(`${SET_UP_GIT}; ${setUpConsole}; ${GO_ONLINE}\n`);
  });

  function type(text: string): void {
    emulator.serial0_send(String.fromCharCode(...new TextEncoder().encode(text)));
    // On a phone, focus would raise the keyboard over the output.
    if (matchMedia("(pointer: fine)").matches) terminal.focus();
  }
  terminal.onData(type);
  return { emulator, type, online: online.promise };
}

function openTerminal(): Terminal {
  const parent = byId("terminal");
  const terminal = new Terminal({
    fontSize: parseInt(FONT),
    fontFamily: FONT.replace(/^\S+ /, ""),
    lineHeight: 1.2,
    cursorBlink: true,
    theme: { background: "#0b0f16", foreground: "#d5dce8", cursor: "#5eead4" },
  });
  terminal.open(parent);
  new ResizeObserver(() => {
    const { clientWidth, clientHeight } = parent.querySelector(".xterm-screen")!;
    terminal.resize(
      Math.max(20, Math.floor((parent.clientWidth - 14) / (clientWidth / terminal.cols))),
      Math.max(5, Math.floor(parent.clientHeight / (clientHeight / terminal.rows))),
    );
  }).observe(parent);
  return terminal;
}
