// Cases for the direct upstream on real loopback sockets, shared by its Deno and Node tests.
// Each takes a function that makes the dialler to test, or none for the runtime's sockets.
import assert from "node:assert/strict";
import { createHash, randomBytes } from "node:crypto";
import dgram from "node:dgram";
import { once } from "node:events";
import net from "node:net";
import { setImmediate as nextTurn } from "node:timers/promises";
import { directUpstream } from "../../../adapters/direct/mod.ts";
import { concat } from "../../../internal/bytes.ts";

const hostname = "127.0.0.1";
const bytes = (text) => new TextEncoder().encode(text);
const text = (data) => new TextDecoder().decode(data);
const digest = (data) => createHash("sha256").update(data).digest("hex");
/** More than the kernel holds for a connection, at both ends together. */
const TOO_MUCH = 64 << 20;

async function readAll(reader) {
  const chunks = [];
  for (let read; !(read = await reader.read()).done;) chunks.push(read.value);
  return concat(chunks);
}

function ends({ readable, writable }) {
  return { reader: readable.getReader(), writer: writable.getWriter() };
}

/** Runs `body` with both ends of a connection. */
const overTcp = (body, { hostname } = { hostname: "127.0.0.1" }) => async (makeDialler) => {
  const server = net.createServer({ allowHalfOpen: true }).listen(0, hostname);
  await once(server, "listening");
  const upstream = directUpstream({ allow: [hostname], dialler: makeDialler?.() });
  const controller = new AbortController();
  const [[peer], stream] = await Promise.all([
    once(server, "connection"),
    upstream.connect({ hostname, port: server.address().port }, { signal: controller.signal }),
  ]);
  controller.abort(); // Too late to matter.
  const peerError = new Promise((resolve) => peer.on("error", ({ code }) => resolve(code)));
  try {
    await body({ ...ends(stream), peer, peerError, upstream });
  } finally {
    upstream.close();
    peer.destroy();
    await once(server.close(), "close");
  }
};

/** Runs `body` with a flow to an echo server. */
const overUdp = (body, options = {}, dialOptions = {}) => async (makeDialler) => {
  const server = dgram.createSocket("udp4").bind(0, hostname);
  await once(server, "listening");
  server.on("message", (data, from) => server.send(data, from.port, from.address));
  const upstream = directUpstream({
    allow: [hostname],
    dialler: makeDialler?.(options),
    ...options,
  });
  try {
    const flow = await upstream.connectUdp({ hostname, port: server.address().port }, dialOptions);
    await body({ ...ends(flow), server, upstream });
  } finally {
    upstream.close();
    server.close();
  }
};

/** Starts a write that the peer, which reads nothing, leaves stuck. */
async function fill(writer, peer) {
  const write = writer.write(new Uint8Array(TOO_MUCH));
  await once(peer, "readable");
  return { write };
}

/** On loopback, the other end has the RST by the time that this resolves. */
const reset = (peer) => once(peer.resetAndDestroy(), "close");

/** A peer that does not read learns of a reset only by writing. */
async function writeUntilReset(peer) {
  for (; !peer.destroyed; await nextTurn()) peer.write("anyone?");
}

/** Writes what the kernel takes at once, but the peer, which reads nothing, does not. */
async function overfill(writer, peer) {
  peer.pause();
  const data = randomBytes(300_000);
  await writer.write(data);
  return data;
}

/** Reads a Node socket until it closes, or its peer has. */
function collect(peer) {
  const chunks = [];
  peer.on("data", (chunk) => chunks.push(chunk)).resume();
  return new Promise((resolve) => {
    for (const event of ["end", "close"]) peer.on(event, () => resolve(concat(chunks)));
  });
}

const queue = { reserved: 0 };

export const DIRECT_CASES = {
  "echoes 8 MiB both ways at once": overTcp(async ({ reader, writer, peer }) => {
    peer.pipe(peer);
    const data = randomBytes(8 << 20);
    const [echo] = await Promise.all([readAll(reader), writer.write(data), writer.close()]);
    assert.equal(digest(echo), digest(data));
  }),

  "reads a reply after its half-close": overTcp(async ({ reader, writer, peer }) => {
    peer.resume().on("end", () => peer.end("reply"));
    await writer.close();
    assert.equal(text(await readAll(reader)), "reply");
  }),

  "writes after the peer's half-close": overTcp(async ({ reader, writer, peer }) => {
    peer.end("banner");
    assert.equal(text(await readAll(reader)), "banner");
    const received = once(peer, "data");
    await writer.write(bytes("late"));
    assert.equal(text((await received)[0]), "late");
    await writer.close();
  }),

  "finishes a write that the peer's half-close overtakes": overTcp(
    async ({ reader, writer, peer }) => {
      const data = randomBytes(16 << 20);
      const written = Promise.all([writer.write(data), writer.close()]);
      const ended = reader.read();
      await once(peer, "readable");
      peer.end();
      assert.equal((await ended).done, true);
      const [received] = await Promise.all([collect(peer), written]);
      assert.equal(digest(received), digest(data));
    },
  ),

  "keeps a reply that is read long after both ends closed": overTcp(
    async ({ reader, writer, peer }) => {
      peer.resume().on("end", () => peer.end("reply"));
      await Promise.all([writer.close(), once(peer, "close")]);
      assert.equal(text(await readAll(reader)), "reply");
    },
  ),

  "errors both streams at the peer's reset": overTcp(async ({ reader, writer, peer }) => {
    peer.resetAndDestroy();
    await assert.rejects(reader.read(), { name: "NetworkError", code: "reset" });
    await assert.rejects(writer.write(bytes("x")), { code: "reset" });
  }),

  ...Object.fromEntries([false, true].map((halfClosed) => [
    `sees a reset that arrives with the last data${halfClosed ? ", after its half-close" : ""}`,
    overTcp(async ({ reader, writer, peer }) => {
      if (halfClosed) await Promise.all([writer.close(), once(peer.resume(), "end")]);
      await new Promise((resolve) => peer.write("cut sho", resolve));
      await reset(peer);
      assert.equal(text((await reader.read()).value), "cut sho");
      await assert.rejects(reader.read(), { code: "reset" });
    }),
  ])),

  "sees a reset that a write meets first": overTcp(async ({ reader, writer, peer }) => {
    const { write } = await fill(writer, peer);
    const read = reader.read();
    peer.resetAndDestroy();
    await Promise.all([read, write].map((result) => assert.rejects(result, { code: "reset" })));
  }),

  "gives what came before a reset that a write meets first": overTcp(
    async ({ reader, writer, peer }) => {
      await new Promise((resolve) => peer.write("413 Too Large", resolve));
      await reset(peer);
      await assert.rejects(writer.write(bytes("more")), { code: "reset" });
      assert.equal(text((await reader.read()).value), "413 Too Large");
      await assert.rejects(reader.read(), { code: "reset" });
    },
  ),

  "delivers what was written before an abort, then resets": overTcp(
    async ({ writer, peer, peerError }) => {
      const data = await overfill(writer, peer);
      await writer.abort();
      assert.equal(digest(await collect(peer)), digest(data));
      assert.equal(await peerError, "ECONNRESET");
    },
  ),

  "delivers a whole stream though its reader cancels, and the peer writes": overTcp(
    async ({ reader, writer, peer }) => {
      const data = await overfill(writer, peer);
      await writer.close();
      await reader.cancel();
      await new Promise((resolve) => peer.write("unwanted", resolve));
      assert.equal(digest(await collect(peer)), digest(data));
    },
  ),

  "delivers a whole stream though the upstream closes": overTcp(
    async ({ writer, peer, upstream }) => {
      const data = await overfill(writer, peer);
      await writer.close();
      upstream.close();
      assert.equal(digest(await collect(peer)), digest(data));
    },
  ),

  "refuses a chunk that is not bytes": overTcp(async ({ writer, peer, peerError }) => {
    peer.resume();
    await assert.rejects(writer.write("text"), /TypeError: A chunk must be a Uint8Array/);
    assert.equal(await peerError, "ECONNRESET");
  }),

  "connects over IPv6": overTcp(async ({ reader, writer, peer }) => {
    peer.pipe(peer);
    await Promise.all([writer.write(bytes("six")), writer.close()]);
    assert.equal(text(await readAll(reader)), "six");
  }, { hostname: "::1" }),

  "sends a reset on abort": overTcp(async ({ reader, writer, peer, peerError }) => {
    peer.resume();
    await writer.abort();
    assert.equal(await peerError, "ECONNRESET");
    await assert.rejects(reader.read(), { code: "reset" });
  }),

  "sends a reset on cancel": overTcp(async ({ reader, writer, peer, peerError }) => {
    await Promise.all([writer.write(new Uint8Array(20_000)), once(peer, "data")]);
    await reader.cancel();
    assert.equal(await peerError, "ECONNRESET");
    await assert.rejects(writer.write(bytes("x")), { code: "reset" });
  }),

  "resets in the middle of its half-close": overTcp(async ({ reader, writer, peer, peerError }) => {
    await Promise.allSettled([writer.close(), reader.cancel()]);
    await writeUntilReset(peer);
    assert.match(await peerError, /EPIPE|ECONNRESET/);
  }),

  "holds back a writer, who can still abort": overTcp(async ({ writer, peer, peerError }) => {
    const { write } = await fill(writer, peer);
    await Promise.all([assert.rejects(write, { code: "reset" }), writer.abort()]);
    await writeUntilReset(peer);
    assert.match(await peerError, /EPIPE|ECONNRESET/);
  }),

  "holds back a peer while nothing is read": overTcp(async ({ reader, peer }) => {
    const first = reader.read();
    let isTaken = false;
    peer.write(new Uint8Array(TOO_MUCH), () => isTaken = true);
    assert.ok((await first).value.length > 0);
    // A socket that read ahead would take a chunk in each turn.
    for (let turn = 0; turn < TOO_MUCH / 32_768; turn++) await nextTurn();
    assert.equal(isTaken, false);
  }),

  "resets its connections on close": overTcp(async ({ reader, peer, peerError, upstream }) => {
    peer.resume();
    upstream.close();
    await assert.rejects(reader.read(), { code: "closed" });
    assert.equal(await peerError, "ECONNRESET");
    await assert.rejects(upstream.connect({ hostname, port: peer.localPort }), { code: "closed" });
  }),

  "reports a closed TCP port as refused": async (makeDialler) => {
    const server = net.createServer().listen(0, hostname);
    await once(server, "listening");
    const { port } = server.address();
    await once(server.close(), "close");
    const upstream = directUpstream({ allow: [hostname], dialler: makeDialler?.() });
    await assert.rejects(upstream.connect({ hostname, port }), { code: "refused" });
  },

  "carries datagrams of every size, and loses only one too large": overUdp(
    async ({ reader, writer }) => {
      await writer.write(new Uint8Array(65_508));
      for (const size of [1, 0, 1200, 5000, 65_507]) {
        const data = randomBytes(size);
        await writer.write(data);
        assert.equal(digest((await reader.read()).value), digest(data));
      }
      await writer.close();
      assert.equal((await reader.read()).done, true);
    },
  ),

  "ignores datagrams from anyone else": overUdp(async ({ reader, writer, server }) => {
    const [[, from]] = await Promise.all([once(server, "message"), writer.write(bytes("1"))]);
    await reader.read();
    const stranger = dgram.createSocket("udp4");
    await new Promise((resolve) => stranger.send("other", from.port, hostname, resolve));
    stranger.close();
    await writer.write(bytes("2"));
    assert.equal(text((await reader.read()).value), "2");
  }),

  "drops and counts datagrams that are not read": overUdp(
    async ({ reader, writer }) => {
      const limits = [];
      const dropped = new Promise((resolve) => {
        queue.onLimit = (limit) => limits.push(limit) === 8 && resolve();
      });
      for (let count = 0; count < 10; count++) await writer.write(new Uint8Array(1000).fill(count));
      await dropped;
      assert.deepEqual(limits, Array(8).fill("maxDatagramQueueSize"));
      assert.ok(queue.reserved >= 1000);
      assert.equal((await reader.read()).value[0], 8);
      await reader.cancel();
      assert.equal(queue.reserved, 0);
    },
    { maxDatagramQueueSize: 4000 },
    {
      onLimit: (limit) => queue.onLimit(limit),
      memory: {
        reserve: (size) => (queue.reserved += size) > 0,
        release: (size) => queue.reserved -= size,
      },
    },
  ),
};

/** Deno's own UDP sockets are never told of ICMP errors. */
export const ICMP_CASES = {
  "reports a closed UDP port as refused": async (makeDialler) => {
    const server = dgram.createSocket("udp4").bind(0, hostname);
    await once(server, "listening");
    const { port } = server.address();
    const upstream = directUpstream({ allow: [hostname], dialler: makeDialler?.() });
    const { reader, writer } = ends(await upstream.connectUdp({ hostname, port }));
    await once(server.close(), "close");
    await writer.write(bytes("x"));
    await assert.rejects(reader.read(), { code: "refused" });
  },
};
