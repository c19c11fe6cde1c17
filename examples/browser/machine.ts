import { Terminal } from "@xterm/xterm";
import { V86 } from "v86";
import { byId } from "./dom.ts";

const FONT = '13px ui-monospace, Menlo, Consolas, "DejaVu Sans Mono", monospace';
const PROMPT = "guest# ";
/** What the console prints along the way, how far along that is, and what comes next. */
const MILESTONES: [text: string, percent: number, stage: string][] = [
  ["Linux version", 35, "Starting the kernel"],
  ["PCI: ", 50, "Finding devices"],
  ["PF_INET ", 65, "Starting the kernel's network"],
  ["Run /init", 80, "Loading the card's driver"],
  [PROMPT, 95, "Asking for a lease"],
];

/** Moves the boot's progress bar. */
export function showProgress(percent: number, stage: string): void {
  byId<HTMLProgressElement>("progress").value = percent;
  byId("stage").textContent = stage;
}

/** Boots Linux with its console in the page, and has it ask for a lease. */
export function startMachine(card: { type: "ne2k" | "virtio"; mtu: number }, cmdline: string) {
  const terminal = openTerminal();
  const emulator = new V86({
    wasm_path: "v86.wasm",
    memory_size: 128 << 20,
    bios: { url: "bios.bin" },
    vga_bios: { url: "vgabios.bin" },
    bzimage: { url: "bzImage" },
    initrd: { url: "initrd.cpio" },
    cmdline,
    net_device: card,
    disable_keyboard: true,
    disable_mouse: true,
    disable_speaker: true,
    autostart: true,
  });
  emulator.add_listener("download-progress", ({ file_index, file_count, loaded, total }) => {
    showProgress(20 * (file_index + loaded / (total || Infinity)) / file_count, "Downloading");
  });
  emulator.add_listener("download-error", () => showProgress(0, "Cannot download the guest"));
  emulator.add_listener("emulator-started", () => showProgress(20, "Unpacking the kernel"));

  let milestones = MILESTONES;
  let recent = "";
  emulator.add_listener("serial0-output-byte", (byte) => {
    terminal.write(Uint8Array.of(byte));
    if (milestones.length === 0) return;
    recent = recent.slice(-20) + String.fromCharCode(byte);
    const index = milestones.findIndex(([text]) => recent.endsWith(text));
    if (index < 0) return;
    showProgress(milestones[index][1], milestones[index][2]);
    milestones = milestones.slice(index + 1);
    if (milestones.length > 0) return;
    type(
      `stty rows ${terminal.rows} cols ${terminal.cols}; dmesg -n1; ip link set eth0 up; ` +
        "clear; udhcpc -q -s /etc/dhcp.sh\n",
    );
  });

  function type(text: string): void {
    emulator.serial0_send(String.fromCharCode(...new TextEncoder().encode(text)));
    terminal.focus();
  }
  terminal.onData(type);
  return { emulator, type };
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
