// A Linux guest in the page, networked by guestwire. All that is shown comes from the gateway's
// public events and counters.

import { type ConnectionInfo, createGateway, routeUpstream, type Upstream } from "guestwire";
import { PcapBuffer } from "guestwire/adapters/pcap";
import { v86Link } from "guestwire/adapters/v86";
import { createAuthority } from "guestwire/tls";
import type { Config } from "./config.ts";
import { showConnections } from "./connections.ts";
import { byId, formatSize } from "./dom.ts";
import { SAMPLE_MS, throughputGraph } from "./graph.ts";
import { showProgress, startMachine } from "./machine.ts";
import { createUpstream } from "./network.ts";
import { showRequest, showTlsFailure } from "./requests.ts";
import { answer } from "./site.ts";

declare const CONFIG: Config;

function giveUp(error: Error): never {
  showProgress(0, `Cannot start: ${error.message}`);
  throw error;
}
// The authority needs WebCrypto.
if (!isSecureContext) giveUp(new Error("serve this page by HTTPS, or on localhost"));

const card = new URLSearchParams(location.search).get("card") === "ne2k" ? "ne2k" : "virtio";
const authority = await createAuthority();

// The gateway dials through whichever upstream the form names at the time.
let upstream: Upstream;
const gateway = createGateway({
  authority,
  upstream: {
    connect: (target, dial) => upstream.connect(target, dial),
    connectUdp: (target, dial) => routeUpstream([], upstream).connectUdp(target, dial),
  },
});
gateway.serve({ hostname: "page.internal" }, answer);

const form = byId<HTMLFormElement>("upstream");
function applyForm(): void {
  const { mode, corsProxy, wispUrl } = Object.fromEntries(
    [...new FormData(form)].map(([name, value]) => [name, String(value).trim()]),
  );
  form.dataset.mode = mode;
  try {
    const next = createUpstream({ mode, corsProxy, wispUrl }, authority);
    upstream?.close?.();
    upstream = next;
    byId("problem").textContent = "";
  } catch (error) {
    byId("problem").textContent = `Not changed: ${(error as Error).message}`;
  }
}
byId<HTMLInputElement>("wisp-url").value = CONFIG.wispUrl ?? "";
byId<HTMLInputElement>("cors-proxy").value = CONFIG.corsProxy ?? "";
form.addEventListener("change", applyForm);
form.addEventListener("submit", (event) => event.preventDefault());
applyForm();

byId("card").textContent = card;
gateway.on("request", (request) => showRequest(byId("requests"), request));
gateway.on("tlsFailure", (failure) => showTlsFailure(byId("requests"), failure));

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

const machine = await startMachine(card, CONFIG).catch(giveUp);
gateway.attach(v86Link(machine.emulator, { offload: card === "virtio" }));
for (const button of byId("commands").querySelectorAll("button")) {
  // Ctrl-U first erases whatever the visitor has half typed.
  button.addEventListener("click", () => machine.type(`\x15${button.value}\n`));
}

await machine.online;
showProgress(100, `Online as ${gateway.neighbors()[0].address}`);
document.body.classList.add("online");
byId<HTMLFieldSetElement>("commands").disabled = false;
