import assert from "node:assert/strict";
import { fetchUpstream } from "../../../adapters/fetch/mod.ts";
import { encodeDns, frameDns } from "../../../dns/mod.ts";
import { concat } from "../../../internal/bytes.ts";
import { liveMemory } from "../../support/memory.ts";
import { bytes, networkTest, never, pattern, readAll, write } from "../../support/network.ts";
import { OUTSIDE, ROUTER } from "../../support/raw_guest.ts";

const BUDGET = 24 << 20;
const endless = () =>
  new ReadableStream({ pull: (output) => output.enqueue(new Uint8Array(65_536)) }, {
    highWaterMark: 0,
  });
const silent = () => ({ readable: new ReadableStream(), writable: new WritableStream() });
const stalled = () => ({ ...silent(), writable: new WritableStream({ write: never }) });
const fetching = (fetch) => (clock) => fetchUpstream({ clock, fetch });
const opening = (open) => () => ({ connect: open, connectUdp: open });

/** Opens thousands of connections, and does `act` on each. */
const onEach = (address, port, act, options) => async (guest) => {
  for (let round = 0; round < 10; round++) {
    for (const connection of await guest.dialMany(200, address, port, options)) act(connection);
    await guest.take();
  }
};
const sending = (...parts) => (connection) => {
  for (const part of parts) connection.send({ payload: part.buffer ? part : bytes(part) });
};
const GET = "GET / HTTP/1.1\r\nHost: a.test\r\n\r\n";
const BLOCK = new Uint8Array(30_000).fill(97);
const QUERIES = concat(
  Array(1200).fill(frameDns(encodeDns({ questions: [{ name: "a", type: "A" }] }))),
);

const FLOODS = {
  "floods SYNs": [opening(never), async (guest) => {
    for (let count = 0; count < 5000; count++) guest.syn(OUTSIDE, 80);
    await guest.take();
  }],
  "holds idle connections": [opening(silent), onEach(OUTSIDE, 80, () => {})],
  "holds idle connections to fetch": [fetching(never), onEach(OUTSIDE, 80, () => {})],
  "reads nothing": [
    opening(() => ({ ...silent(), readable: endless() })),
    onEach(OUTSIDE, 80, () => {}, { window: 1 }),
  ],
  "reads nothing from fetch": [
    fetching(() => new Response(endless())),
    onEach(OUTSIDE, 80, sending(GET), { window: 1 }),
  ],
  "uploads to a stalled upstream": [opening(stalled), onEach(OUTSIDE, 80, sending(BLOCK, BLOCK))],
  "uploads to a stalled fetch": [
    fetching(never),
    onEach(
      OUTSIDE,
      80,
      sending("PUT http://a.test/ HTTP/1.0\r\nContent-Length: 30000\r\n\r\n", BLOCK, BLOCK),
    ),
  ],
  "sends only data out of order": [
    opening(silent),
    onEach(OUTSIDE, 80, (connection) => {
      connection.send({ seq: connection.seq + 100, payload: BLOCK });
      for (let at = 2; at < 20; at += 2) {
        connection.send({ seq: connection.seq + at, payload: bytes("x") });
      }
    }),
  ],
  "never finishes its request heads": [
    opening(never),
    onEach(ROUTER, 80, sending("GET /", BLOCK, BLOCK)),
  ],
  "holds idle connections to a handler": [opening(never), onEach(ROUTER, 80, () => {})],
  "reads no DNS answers": [opening(never), onEach(ROUTER, 53, sending(QUERIES), { window: 1 })],
  "sends datagrams to a stalled upstream": [opening(stalled), async (guest) => {
    for (let round = 0; round < 3; round++) {
      for (let port = 1; port <= 1000; port++) guest.udp(OUTSIDE, port, BLOCK);
      await guest.take();
    }
  }],
};

for (const [name, [upstream, flood]] of Object.entries(FLOODS)) {
  networkTest(`a guest that ${name} stays within the budget, and starves no one`, (clock) => ({
    upstream: upstream(clock),
    limits: { maxMemorySize: BUDGET },
    resolver: ({ name }) => name === "a" ? never() : undefined,
  }), async (net) => {
    net.gateway.serve({}, never);
    const listener = net.gateway.listen({ hostname: "echo.internal", port: 7 });
    listener.accept().then(({ readable, writable }) => readable.pipeTo(writable));
    const before = await liveMemory();
    await flood(net.rawGuest());
    const real = await liveMemory() - before;
    const { memoryUsed, limitsHit } = net.gateway.stats();
    assert.ok(memoryUsed <= 0.8 * BUDGET && real <= BUDGET, `${memoryUsed} counted, ${real} real`);
    assert.notDeepEqual(limitsHit, {});

    const other = await net.host();
    const socket = await net.run(other.connect(listener.localAddress));
    const echo = readAll(socket.readable);
    await net.run(
      Promise.all([echo, write(socket.writable, pattern(1 << 20), { close: true })]),
      1000,
    );
    assert.deepEqual(await echo, pattern(1 << 20));
  });
}

const IDLE = { "plain streams": opening(silent), fetch: fetching(() => new Response(BLOCK)) };
for (const [name, upstream] of Object.entries(IDLE)) {
  networkTest(`a used, idle connection to ${name} takes at most 16 KiB`, (clock) => ({
    upstream: upstream(clock),
  }), async (net) => {
    const guest = net.rawGuest();
    const open = async (count) => {
      for (let left = count; left > 0; left--) {
        const connection = await guest.dial(OUTSIDE, 80);
        sending(GET)(connection);
        await connection.drain();
      }
    };
    await open(100);
    const before = await liveMemory();
    await open(1000);
    const size = (await liveMemory() - before) / 1000;
    const charge = net.gateway.stats().memoryUsed / 1100;
    assert.equal(net.gateway.connections().length, 1100);
    assert.ok(size <= charge && charge <= 16 * 1024, `${size} bytes, charged as ${charge}`);
  });
}
