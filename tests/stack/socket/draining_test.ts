// What was acknowledged is delivered, whatever ends the connection.
import assert from "node:assert/strict";
import { NetworkError } from "../../../mod.ts";
import { TcpFlag } from "../../../tcp/mod.ts";
import { bytes, HOUR_MS, networkTest, pattern, readOne, text } from "../../support/network.ts";
import { OUTSIDE, payloadOf, ROUTER } from "../../support/raw_guest.ts";

const { Ack, Fin, Rst } = TcpFlag;

/** A server that takes nothing until it is woken. */
class BusyServer {
  received = [];
  /** How its input ended, in order. */
  endings = [];
  #gate = Promise.withResolvers();
  wake = this.#gate.resolve;
  readable = new ReadableStream({ start: (output) => void (this.output = output) });
  writable = new WritableStream({
    start: (input) => input.signal.addEventListener("abort", () => this.endings.push("reset")),
    write: (chunk) => this.#gate.promise.then(() => void this.received.push({ payload: chunk })),
    close: () => void this.endings.push("end"),
  });
}

/** A test in which a guest has had `UPLOAD` acknowledged, on its way to a busy server. */
const UPLOAD = pattern(30_000);
function uploadTest(name, body) {
  const server = new BusyServer();
  networkTest(name, { upstream: { connect: () => Promise.resolve(server) } }, async (net) => {
    const guest = net.rawGuest();
    const connection = await guest.dial(OUTSIDE, 80);
    for (let at = 0; at < UPLOAD.length; at += 10_000) {
      connection.send({ payload: UPLOAD.subarray(at, at + 10_000) });
      assert.equal((await guest.one()).tcp.ack, connection.seq);
    }
    await body({ net, guest, connection, server });
  });
}

const CUTS = {
  "a reset": ({ connection }) => connection.send({ flags: Rst }),
  "keep-alive giving up": () => {},
  "the link going away": ({ guest }) => guest.listener.closed(),
  "detaching": ({ guest }) => guest.detach(),
  "a restore": ({ net }) => net.gateway.restore(net.gateway.save()),
};

for (const [cut, act] of Object.entries(CUTS)) {
  for (const hasFin of [false, true]) {
    uploadTest(`an upload ${hasFin ? "with" : "without"} its FIN outlasts ${cut}`, async (test) => {
      const { net, connection, server } = test;
      if (hasFin) connection.send({ flags: Fin | Ack });
      await net.settle();
      act(test);
      await net.clock.advance(HOUR_MS);
      const waiting = net.gateway.connections().map((info) => [info.state, info.bytesUndelivered]);
      assert.deepEqual(waiting, [["closed", UPLOAD.length]]);
      server.wake();
      await net.settle();
      assert.deepEqual(payloadOf(server.received), UPLOAD);
      assert.deepEqual(server.endings, [hasFin ? "end" : "reset"]);
      assert.deepEqual([net.gateway.connections(), net.clock.pendingTimers], [[], 0]);
    });
  }
}

uploadTest("an upload that is never taken is given up", async ({ net, connection, server }) => {
  connection.send({ flags: Fin | Ack });
  connection.send({ flags: Rst });
  await net.clock.advance(2 * HOUR_MS);
  assert.deepEqual([server.endings, net.gateway.stats().memoryUsed], [["reset"], 0]);
});

uploadTest("an upload outlasts TIME-WAIT, but not for ever", async (test) => {
  const { net, connection, server } = test;
  server.output.close();
  await connection.drain();
  connection.send({ flags: Fin | Ack });
  await net.clock.advance(HOUR_MS);
  assert.deepEqual(server.endings, []);
  await net.clock.advance(HOUR_MS);
  assert.deepEqual([server.endings, net.gateway.connections()], [["reset"], []]);
});

uploadTest("closing a gateway gives up a gone link's upload", async ({ net, guest, server }) => {
  guest.listener.closed();
  await net.settle();
  await net.close();
  assert.deepEqual(server.endings, ["reset"]);
});

uploadTest("a server that answers a gone guest is read, up to a bound", async (test) => {
  const { net, connection, server } = test;
  connection.send({ flags: Rst });
  for (let count = 0; count < 100; count++) server.output.enqueue(new Uint8Array(65_536));
  await net.settle();
  assert.equal(1 - server.output.desiredSize, 100 - 64);
  server.wake();
  await net.settle();
  assert.deepEqual(payloadOf(server.received), UPLOAD);
});

networkTest("bytes in one burst with the handshake's end and a reset arrive", {}, async (net) => {
  const guest = net.rawGuest();
  const listener = net.gateway.listen({ port: 9 });
  for (const address of [OUTSIDE, ROUTER]) {
    const connection = guest.syn(address, 9);
    connection.acknowledge((await guest.one()).tcp);
    connection.send({ payload: bytes("brief") });
    connection.send({ flags: Rst });
  }
  const { readable } = await listener.accept();
  assert.equal(text(await readOne(readable)), "brief");
  await assert.rejects(readOne(readable), { code: "reset" });
  assert.deepEqual([net.peers[0].text, net.peers[0].isReset], ["brief", true]);
});

networkTest("a socket that is read after a day is uncounted, and whole", {}, async (net) => {
  const listener = net.gateway.listen({ port: 9 });
  const connection = await net.rawGuest().dial(ROUTER, 9);
  const { readable } = await listener.accept();
  connection.send({ payload: bytes("patience") });
  await net.clock.advance(24 * HOUR_MS);
  assert.deepEqual([net.gateway.connections(), net.gateway.stats().memoryUsed], [[], 0]);
  assert.equal(text(await readOne(readable)), "patience");
  await assert.rejects(readOne(readable), { code: "timeout" });
});

networkTest("out of memory, the window shuts and no byte is lost", {
  limits: { maxMemorySize: 60_000 },
}, async (net) => {
  const guest = net.rawGuest();
  const listener = net.gateway.listen({ port: 9 });
  const connection = await guest.dial(ROUTER, 9);
  const { readable } = await listener.accept();
  const [data, start] = [pattern(60_000), connection.seq];
  const [received, windows] = [[], []];
  for (let acknowledged = 0; acknowledged < data.length;) {
    connection.send({ seq: start + acknowledged, payload: data.subarray(acknowledged) });
    const { ack, window } = (await guest.take(10)).at(-1).tcp;
    assert.ok(ack - start > acknowledged && net.gateway.stats().memoryUsed <= 48_000);
    acknowledged = ack - start;
    windows.push(window);
    received.push({ payload: await readOne(readable) });
    await guest.take();
  }
  assert.deepEqual([payloadOf(received), windows[0]], [data, 0]);
});

const DELAYS = {
  paused: async (net, guest) => {
    guest.room = 0;
    await net.clock.advance(24 * HOUR_MS);
    guest.makeRoom(Infinity);
  },
  slow: (net) => net.clock.advance(60_000),
};

for (const [kind, delay] of Object.entries(DELAYS)) {
  networkTest(`what an upstream gave before it failed reaches a ${kind} guest`, {}, async (net) => {
    const guest = net.rawGuest();
    const connection = await guest.dial(OUTSIDE, 80);
    net.peers[0].output.enqueue(pattern(200_000));
    const first = (await guest.take()).map(({ tcp }) => tcp);
    net.peers[0].output.error(new NetworkError("reset", "Gone"));
    await delay(net, guest);
    await guest.take();
    connection.acknowledge(first.at(-1));
    const segments = [...first, ...await connection.drain()];
    assert.deepEqual(payloadOf(segments), pattern(200_000));
    assert.ok(segments.at(-1).flags & Rst && !segments.some(({ flags }) => flags & Fin));
  });
}

networkTest("a guest that never reads a failed upstream's bytes is reset", {}, async (net) => {
  const host = await net.host();
  const socket = await net.run(host.connect({ hostname: "a.test", port: 80 }));
  net.peers[0].isStalled = true;
  net.peers[0].output.enqueue(new Uint8Array(2 << 20));
  const writing = socket.writable.getWriter().write(new Uint8Array(4 << 20));
  await net.clock.advance(1000);
  net.peers[0].output.error(new NetworkError("reset", "Gone"));
  await net.run(writing, 1000);
  await net.clock.advance(2 * HOUR_MS + 1000);
  assert.deepEqual(net.gateway.connections(), []);
});

networkTest("flush waits for the peer's ACK, and fails with the connection", {}, async (net) => {
  const guest = net.rawGuest();
  const listener = net.gateway.listen({ port: 9 });
  const connection = await guest.dial(ROUTER, 9);
  const socket = await listener.accept();
  const writer = socket.writable.getWriter();
  await writer.write(bytes("one"));
  const first = socket.flush();
  const { tcp } = await guest.one();
  await writer.write(bytes("two"));
  const second = assert.rejects(socket.flush(), { code: "reset" });
  connection.acknowledge(tcp);
  await first;
  connection.send({ flags: Rst });
  await second;
  await assert.rejects(socket.flush(), { code: "reset" });
});
