import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import net from "node:net";
import dgram from "node:dgram";
import { client as wispJsClient } from "@mercuryworkshop/wisp-js/client";
import { logging, server as wispJs } from "@mercuryworkshop/wisp-js/server";
import { wispUpstream } from "../../adapters/wisp/mod.ts";
import { acceptWisp } from "../../adapters/wisp-server/mod.ts";
import { FakeClock } from "../../stack/testing/fake_clock.ts";
import { decodeWisp, encodeWisp } from "../../wisp/mod.ts";

export const TARGET = { hostname: "example.test", port: 7 };
export const local = (port) => ({ hostname: "127.0.0.1", port });
export const bytes = (text) => new TextEncoder().encode(text);
export const text = (data) => new TextDecoder().decode(data);
export const digest = (data) => createHash("sha256").update(data).digest("hex");

/** Bytes in which any loss or reordering shows. */
export function pattern(size) {
  const words = new Uint32Array(Math.ceil(size / 4)).map((_, index) => index * 2654435761);
  return new Uint8Array(words.buffer, 0, size);
}

/** Reads `size` bytes or up to the end, and gives the error that cut it short, if any. */
export async function collect(readable, size = Infinity) {
  const reader = readable.getReader();
  const chunks = [];
  let error;
  try {
    while (size > 0) {
      const { done, value } = await reader.read();
      if (done) break;
      chunks.push(value);
      size -= value.length;
    }
  } catch (caught) {
    error = caught;
  }
  reader.releaseLock();
  return { data: Buffer.concat(chunks), error };
}

/** Writes `data`, and leaves the stream open. */
export async function send(writable, data) {
  const writer = writable.getWriter();
  await writer.write(data).finally(() => writer.releaseLock());
}

/** Waits for something that happens on real sockets. */
export async function until(condition) {
  for (let tries = 0; !await condition(); tries++) {
    if (tries > 3000) throw new Error(`Never true: ${condition}`);
    await new Promise((resolve) => setTimeout(resolve, 10));
  }
}

/** A test whose body registers what to close afterwards. */
export function testWith(name, body) {
  Deno.test(name, async () => {
    const resources = [];
    try {
      await body((resource) => (resources.unshift(resource), resource));
    } finally {
      for (const resource of resources) await resource.close();
    }
  });
}

async function listen(server, port = 0) {
  const sockets = new Set();
  server.on("connection", (socket) => {
    sockets.add(socket);
    socket.on("error", () => {}).on("close", () => sockets.delete(socket));
  });
  await once(server.listen(port, "127.0.0.1"), "listening");
  port = server.address().port;
  return {
    ...local(port),
    url: `ws://127.0.0.1:${port}/`,
    sockets,
    close() {
      for (const socket of sockets) socket.destroy();
      return new Promise((resolve) => server.close(resolve));
    },
  };
}

export const serveTcp = (handler) => listen(net.createServer({ allowHalfOpen: true }, handler));
export const serveEcho = () => serveTcp((socket) => socket.pipe(socket));
export const serveUpgrades = (handler, port?) =>
  listen(createServer().on("upgrade", handler), port);

/** Sends `size` bytes of a repeated block as fast as they are taken, and counts them. */
export async function serveFlood(size) {
  const block = pattern(65536);
  const flood = await serveTcp(async (socket) => {
    socket.resume();
    for (let sent = 0; sent < size && !socket.destroyed; sent += block.length) {
      await new Promise((resolve) => socket.write(block, resolve));
      flood.sentSize += block.length;
    }
  });
  return Object.assign(flood, { sentSize: 0 });
}

export async function serveUdpEcho() {
  const socket = dgram.createSocket("udp4");
  socket.on("message", (data, peer) => socket.send(data, peer.port, peer.address));
  await new Promise((resolve) => socket.bind(0, "127.0.0.1", resolve));
  return { ...local(socket.address().port), close: () => new Promise((r) => socket.close(r)) };
}

export async function freePort() {
  const server = await serveEcho();
  await server.close();
  return server.port;
}

/** The wisp-js server, in this process. */
export function serveWispJs(version, port?) {
  logging.set_level(logging.NONE);
  Object.assign(wispJs.options, {
    allow_loopback_ips: true,
    wisp_version: version,
    wisp_motd: "Hello from wisp-js",
  });
  return serveUpgrades(wispJs.routeRequest, port);
}

/** The wisp-js client, once it has passed its handshake. */
export async function dialWispJs(url, options) {
  const connection = new wispJsClient.ClientConnection(url, options);
  await new Promise((resolve, reject) => {
    connection.onopen = resolve;
    connection.onclose = () => reject(new Error("closed"));
  });
  return connection;
}

/** Notes what a stream of the wisp-js client receives. */
export function record(stream) {
  const seen = { chunks: [], size: 0, reason: undefined };
  stream.onmessage = (chunk) => seen.size += (seen.chunks.push(chunk), chunk.length);
  stream.onclose = (reason) => seen.reason = reason;
  return seen;
}

/** Sends `payload`, and checks that it comes back. */
export async function echoes({ readable, writable }, payload = bytes("ping")) {
  const [, { data }] = await Promise.all([
    send(writable, payload),
    collect(readable, payload.length),
  ]);
  assert.equal(digest(data), digest(payload));
}

/** A WebSocket whose far end is the test. */
export class ScriptedSocket extends EventTarget {
  readyState = 1;
  bufferedAmount = 0;
  protocol = "";
  sent = [];

  send(message) {
    this.sent.push(decodeWisp(message));
  }
  close() {
    if (this.readyState === 3) return;
    this.readyState = 3;
    queueMicrotask(() => this.dispatchEvent(new Event("close")));
  }
  deliver(...packets) {
    for (const packet of packets) {
      const data = typeof packet === "string"
        ? packet
        : (packet.type ? encodeWisp(packet) : Uint8Array.from(packet)).buffer;
      this.dispatchEvent(new MessageEvent("message", { data }));
    }
  }
  sentOf(type) {
    return this.sent.filter((packet) => packet.type === type);
  }
}

export const connect = (streamId, protocol = "tcp") => ({
  type: "connect",
  streamId,
  protocol,
  ...TARGET,
});
export const data = (streamId, payload) => ({ type: "data", streamId, payload });
export const close = (streamId, reason) => ({ type: "close", streamId, reason });
export const credit = (streamId, credit) => ({ type: "continue", streamId, credit });
export const info = (...extensions) => ({
  type: "info",
  streamId: 0,
  major: 2,
  minor: 0,
  extensions: extensions.map(([id, ...payload]) => ({ id, payload: Uint8Array.from(payload) })),
});

/** `wispUpstream` on a fake clock, against a server that the test plays. */
export function scriptedUpstream({ pausable = false, readyState = 1, ...options } = {}) {
  const clock = new FakeClock();
  const sockets = [];
  class WebSocket extends ScriptedSocket {
    paused = false;
    constructor(_url, protocols) {
      super();
      sockets.push(Object.assign(this, { protocols, readyState, openedAt: clock.now() }));
      if (!pausable) return;
      Object.assign(this, { pause: () => this.paused = true, resume: () => this.paused = false });
    }
  }
  const upstream = wispUpstream("ws://wisp.test/", { WebSocket, clock, ...options });
  /** Opens the first stream on a version 1 server. */
  async function open(packets = 128, dialOptions?, method = "connect") {
    const dial = upstream[method](TARGET, dialOptions);
    sockets.at(-1).deliver(credit(0, packets));
    return { socket: sockets.at(-1), ...await dial };
  }
  return { clock, sockets, upstream, open };
}

/**
 * `acceptWisp` on a fake clock, with a client that the test plays. `targets` has the far end of
 * each dial, which takes nothing until it is read.
 */
export function scriptedServer(options = {}) {
  const [socket, clock, targets] = [new ScriptedSocket(), new FakeClock(), []];
  socket.pause = () => socket.paused = true;
  socket.resume = () => socket.paused = false;
  function dial() {
    const [up, down] = [new TransformStream(), new TransformStream()];
    targets.push({ readable: up.readable, writable: down.writable });
    return Promise.resolve({ readable: down.readable, writable: up.writable });
  }
  acceptWisp(socket, { clock, upstream: { connect: dial, connectUdp: dial }, ...options });
  return { socket, clock, targets };
}
