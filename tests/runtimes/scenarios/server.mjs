// Runs on a server runtime, in the folder where the package is installed: the portable scenarios,
// and those that need sockets. Its argument is the world, and it prints the results.

import { spawn } from "node:child_process";
import { once } from "node:events";
import process from "node:process";
import { text } from "node:stream/consumers";
import * as core from "guestwire";
import { corsProxyClient } from "guestwire/adapters/cors-proxy";
import { directUpstream } from "guestwire/adapters/direct";
import { fetchUpstream } from "guestwire/adapters/fetch";
import { serveRelay } from "guestwire/adapters/relay";
import { webSocketLink } from "guestwire/adapters/websocket";
import { wispUpstream } from "guestwire/adapters/wisp";
import { serveWisp } from "guestwire/adapters/wisp-server";
import { FakeClock } from "guestwire/testing";
import { createAuthority } from "guestwire/tls";
import { decodeWisp, encodeWisp } from "guestwire/wisp";
import { createNetwork, expect, expectBytes, expectDatagramEcho } from "./portable.mjs";
import { expectEcho, pattern, PORTABLE, runScenarios } from "./portable.mjs";

const WebSocket = globalThis.WebSocket ?? (await import("ws")).WebSocket;
const allow = ["127.0.0.1"];

function startCommand({ runtime: [command, ...flags] }, use, ...args) {
  const main = "node_modules/guestwire/dist/esm/cli/main.js";
  const child = spawn(command, [...flags, main, ...args], { stdio: ["ignore", "pipe", "pipe"] });
  use({ close: () => child.kill("SIGKILL") });
  return { child, exited: once(child, "exit").then(([code]) => code) };
}

/** The URL at which a command says that it serves. */
function urlOf(child) {
  return new Promise((resolve) => {
    const look = (chunk) => /(?:ws|http):\S+/.exec(chunk)?.forEach(resolve);
    for (const stream of [child.stdout, child.stderr]) stream.on("data", look);
  });
}

const SERVER = {
  async "the direct upstream carries TCP and UDP"(api, { tcpEcho, udpEcho }, use) {
    const { guest } = await createNetwork(api, use, { upstream: use(directUpstream({ allow })) });
    await expectEcho(await guest.connect(tcpEcho), pattern(4 << 20));
    await expectDatagramEcho(await guest.connectUdp(udpEcho));
  },

  async "the Wisp server keeps a busy client"(_api, { tcpEcho, udpEcho }, use) {
    const clock = new FakeClock();
    const server = use(await serveWisp({ allow, clock }));
    const wisp = use(wispUpstream(server.url, { WebSocket }));
    const lasting = await wisp.connectUdp(udpEcho);
    for (let pings = 0; pings < 4; pings++) {
      await expectEcho(await wisp.connect(tcpEcho), pattern(2 << 20));
      await clock.advance(30_000);
    }
    await expectDatagramEcho(lasting);
    expect(JSON.stringify(server.stats().limitsHit), "{}");
  },

  async "the Wisp server takes a large packet"(_api, { tcpEcho }, use) {
    const socket = use(new WebSocket(use(await serveWisp({ allow })).url));
    const [payload, echoes] = [pattern(20 << 20), []];
    let echoedSize = 0;
    socket.binaryType = "arraybuffer";
    await new Promise((resolve, reject) => {
      socket.onclose = ({ code }) => reject(new Error(`The WebSocket closed with ${code}`));
      socket.onmessage = ({ data }) => {
        const packet = decodeWisp(new Uint8Array(data));
        if (packet.streamId === 0) {
          socket.send(encodeWisp({ type: "connect", streamId: 1, protocol: "tcp", ...tcpEcho }));
          socket.send(encodeWisp({ type: "data", streamId: 1, payload }));
        } else if (packet.type === "data") {
          echoes.push(packet.payload);
          echoedSize += packet.payload.length;
        }
        if (packet.type === "close") reject(new Error(`The stream closed with ${packet.reason}`));
        if (echoedSize === payload.length) resolve();
      };
    });
    await expectBytes(new Blob(echoes), payload);
  },

  async "the Wisp server outlives a client that is reset in a download"(_api, { tcpEcho }, use) {
    const server = use(await serveWisp({ allow }));
    const { WebSocket } = await import("ws");
    for (let left = 5; left > 0; left--) {
      const socket = new WebSocket(server.url).on("error", () => {});
      await once(socket, "message");
      socket.send(encodeWisp({ type: "connect", streamId: 1, protocol: "tcp", ...tcpEcho }));
      socket.send(encodeWisp({ type: "data", streamId: 1, payload: pattern(4 << 20) }));
      await once(socket, "message");
      socket.terminate();
    }
    await expectEcho(
      await use(wispUpstream(server.url, { WebSocket })).connect(tcpEcho),
      pattern(9),
    );
  },

  async "the relay serves a guest"(api, { tcpEcho }, use) {
    const relay = use(await serveRelay({ allow, password: "sesame" }));
    const guest = use(api.createHost());
    guest.attach(webSocketLink(new WebSocket(`${relay.url}?password=sesame`)));
    await guest.requestLease();
    await expectEcho(await guest.connect(tcpEcho), pattern(1 << 20));
  },

  async "guestwire demo fetches its page"(_api, world, use) {
    const { child, exited } = startCommand(world, use, "demo");
    expect(/200 OK/.test(await text(child.stdout)), true);
    expect(await exited, 0);
  },

  async "guestwire wisp-server serves, and stops at a signal"(_api, world, use) {
    const flags = ["--port=0", "--allow=127.0.0.1"];
    const { child, exited } = startCommand(world, use, "wisp-server", ...flags);
    const wisp = use(wispUpstream(await urlOf(child), { WebSocket }));
    await expectEcho(await wisp.connect(world.tcpEcho), pattern(1 << 20));
    process.kill(child.pid, "SIGINT");
    expect(await exited, 0);
  },

  async "guestwire cors-proxy serves, and stops at a signal"(api, world, use) {
    const flags = ["--port=0", "--allow=127.0.0.1"];
    const { child, exited } = startCommand(world, use, "cors-proxy", ...flags);
    const upstream = fetchUpstream({
      allow,
      corsProxy: corsProxyClient(await urlOf(child)),
      fetch(url, init) {
        const headers = new Headers(init.headers);
        headers.set("origin", "http://localhost");
        return fetch(url, { ...init, headers });
      },
    });
    const { guest } = await createNetwork(api, use, { upstream });
    const body = pattern(1 << 20);
    const response = await guest.fetch(`${world.origin}/echo`, { method: "POST", body });
    await expectBytes(await response.blob(), body);
    process.kill(child.pid, "SIGINT");
    expect(await exited, 0);
  },
};

const api = { ...core, fetchUpstream, wispUpstream, createAuthority };
const world = { ...JSON.parse(process.argv[2]), WebSocket };
console.log(JSON.stringify(await runScenarios({ ...PORTABLE, ...SERVER }, api, world)));
