// One of v86's own backends as a gateway on tap0, with no emulated CPU. The argument is its relay_url.

import { fileURLToPath } from "node:url";
import { V86 } from "v86";
import { tapLink } from "../adapters/tap/mod.ts";

const emulator = new V86({
  wasm_path: fileURLToPath(import.meta.resolve("v86/build/v86.wasm")),
  autostart: false,
  // Without "static", its Wisp backend would ask a public DNS server.
  net_device: { type: "virtio", relay_url: Deno.args[0], dns_method: "static" },
});
await new Promise((resolve) => emulator.add_listener("emulator-loaded", resolve));

// A page would outlive the backend's exceptions, and so must this.
for (const type of ["error", "unhandledrejection"]) {
  addEventListener(type, (event) => event.preventDefault());
}

interface Backend {
  send(fromGuest: Uint8Array): void;
  receive(forGuest: Uint8Array): void;
}
const backend = (emulator as unknown as { network_adapter: Backend }).network_adapter;
const link = tapLink("tap0");
backend.receive = (frame) => link.send(frame);
link.open({
  receive: (frame) => backend.send(frame.slice()),
  ready() {},
  closed: () => Deno.exit(1),
});
console.log("ready");
