// The command line, with an in-process guest that plays QEMU.

import { createSocket } from "node:dgram";
import { once } from "node:events";
import { symlinkSync } from "node:fs";
import { qemuLink } from "../../adapters/qemu/mod.ts";
import { decodeDns, encodeDns } from "../../dns/mod.ts";
import { createHost } from "../../mod.ts";
import { GUESTWIRE, ROOT, start } from "./process.ts";

/** Builds the command line for real Node in `dir`, and gives the words that start it. */
export async function guestwireOnNode(dir) {
  const { buildSync } = await import("esbuild");
  const outfile = `${dir}/guestwire.mjs`;
  const target = { platform: "node", format: "esm", packages: "external" };
  buildSync({ entryPoints: [`${ROOT}cli/main.ts`], bundle: true, outfile, ...target });
  symlinkSync(`${ROOT}node_modules`, `${dir}/node_modules`);
  return ["node", outfile];
}

/** Starts `guestwire qemu`, on any free port unless `flags` name a socket. */
export async function startQemuCommand(flags = [], program = GUESTWIRE) {
  const path = flags.find((flag) => flag.startsWith("--socket="))?.slice("--socket=".length);
  const command = start([...program, "qemu", ...path ? [] : ["--port=0"], ...flags]);
  const [, port] = await command.expect(/-netdev .*?(?:connect=127\.0\.0\.1:(\d+))? -device/);
  const address = path ? { transport: "unix", path } : { hostname: "127.0.0.1", port: +port };
  const guests = [];
  return {
    ...command,
    connect: () => Deno.connect(address),
    /** A new machine, which has its lease. */
    async plugIn(options) {
      const guest = createHost(options);
      guests.push(guest);
      guest.on("error", () => {}); // its link fails when the command is killed
      guest.attach(qemuLink(await Deno.connect(address)));
      await guest.requestLease();
      return guest;
    },
    async [Symbol.asyncDispose]() {
      for (const guest of guests) guest.close();
      await command.stop();
    },
  };
}

/** A web server on loopback that answers "hello". */
export function serveHello() {
  return Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, () => new Response("hello"));
}

export async function textAt(guest, url) {
  return await (await guest.fetch(url)).text();
}

/** A UDP socket on loopback. */
export async function bindUdp() {
  const socket = createSocket("udp4");
  await once(socket.bind(0, "127.0.0.1"), "listening");
  return Object.assign(socket, { [Symbol.dispose]: () => socket.close() });
}

/** A DNS server on loopback that gives every name the address `data`, and its `--dns` flag. */
export async function serveDns(data) {
  const dns = await bindUdp();
  dns.on("message", (bytes, { port, address }) => {
    const { id, questions } = decodeDns(bytes);
    const answers = [{ name: questions[0].name, type: "A", ttl: 60, data }];
    dns.send(encodeDns({ id, questions, answers, isResponse: true }), port, address);
  });
  return Object.assign(dns, { flag: `--dns=udp://127.0.0.1:${dns.address().port}` });
}
