// A Linux guest in the page, networked by guestwire. All that is shown comes from the gateway's
// public events and counters.

import { type ConnectionInfo, createGateway, routeUpstream, type Upstream } from "guestwire";
import { PcapBuffer } from "guestwire/adapters/pcap";
import { v86Link } from "guestwire/adapters/v86";
import { createAuthority } from "guestwire/tls";
import { showConnections } from "./connections.ts";
import { byId, formatSize } from "./dom.ts";
import { SAMPLE_MS, throughputGraph } from "./graph.ts";
import { showProgress, startMachine } from "./machine.ts";
import { type Config, createUpstream } from "./network.ts";

declare const CONFIG: Config;

const card = new URLSearchParams(location.search).get("card") === "ne2k" ? "ne2k" : "virtio";
// Large frames make virtio faster, and an NE2000 cannot take them.
const mtu = card === "virtio" ? 9000 : 1500;
const authority = await createAuthority();

// The gateway dials through whichever upstream the form names at the time.
let upstream: Upstream;
const gateway = createGateway({
  authority,
  mtu,
  upstream: {
    connect: (target, dial) => upstream.connect(target, dial),
    connectUdp: (target, dial) => routeUpstream([], upstream).connectUdp(target, dial),
  },
});
const machine = startMachine({ type: card, mtu }, CONFIG.cmdline);
gateway.attach(v86Link(machine.emulator));

const form = byId<HTMLFormElement>("upstream");
function applyForm(): void {
  const { mode, corsProxy, wispUrl } = Object.fromEntries(
    [...new FormData(form)].map(([name, value]) => [name, String(value).trim()]),
  );
  form.dataset.mode = mode;
  try {
    const choice = { mode, corsProxy, wispUrl: wispUrl || CONFIG.wispUrl };
    const next = createUpstream(choice, CONFIG, authority);
    upstream?.close?.();
    upstream = next;
    byId("problem").textContent = "";
  } catch (error) {
    byId("problem").textContent = `Not changed: ${(error as Error).message}`;
  }
}
byId<HTMLInputElement>("wisp-url").value = CONFIG.wispUrl;
form.addEventListener("change", applyForm);
form.addEventListener("submit", (event) => event.preventDefault());
applyForm();

byId("card").textContent = card;
gateway.on("neighbor", ({ address }) => {
  showProgress(100, `Online as ${address}`);
  document.body.classList.add("online");
  byId<HTMLFieldSetElement>("commands").disabled = false;
});
for (const button of byId("commands").querySelectorAll("button")) {
  button.addEventListener("click", () => machine.type(`${button.value}\n`));
}

const capture = new PcapBuffer();
gateway.on("frame", ({ frame }) => capture.write(frame));
byId("pcap").addEventListener("click", () => {
  const href = URL.createObjectURL(new Blob([capture.bytes()]));
  Object.assign(document.createElement("a"), { href, download: "guestwire.pcap" }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
});

let closed: ConnectionInfo[] = [];
gateway.on("close", (connection) => closed = [...closed.slice(-49), connection]);

const addSample = throughputGraph();
setInterval(() => {
  const stats = gateway.stats();
  addSample(stats);
  const all = new Map([...gateway.connections(), ...closed].map((info) => [info.id, info]));
  showConnections(byId("connections"), [...all.values()]);
  byId("frames").textContent = (stats.framesSent + stats.framesReceived).toLocaleString("en");
  byId("bytes").textContent = formatSize(stats.bytesSent + stats.bytesReceived);
  byId("opened").textContent = String(stats.connectionsOpened);
  byId("resent").textContent = String(stats.retransmissions);
  byId("pcap-size").textContent = formatSize(capture.size);
}, SAMPLE_MS);
