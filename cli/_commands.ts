import type { Command } from "./_command.ts";

/** Each is loaded on demand, so that none waits for another's modules. */
export const COMMANDS = new Map<string, () => Promise<Command>>([
  ["demo", async () => (await import("./commands/demo.ts")).demo],
  ["qemu", async () => (await import("./commands/qemu.ts")).qemu],
  ["run", async () => (await import("./commands/run.ts")).run],
  ["tap", async () => (await import("./commands/tap.ts")).tap],
  ["relay", async () => (await import("./commands/relay.ts")).relay],
  ["wisp-server", async () => (await import("./commands/wisp_server.ts")).wispServer],
  ["cors-proxy", async () => (await import("./commands/cors_proxy.ts")).corsProxy],
  ["trace", async () => (await import("./commands/trace.ts")).trace],
]);
