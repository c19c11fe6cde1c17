// A full table makes room for new work, and never at the cost of a live connection.
import assert from "node:assert/strict";
import { TcpFlag } from "../../../tcp/mod.ts";
import { bytes, networkTest } from "../../support/network.ts";
import { dissect, OUTSIDE, ROUTER } from "../../support/raw_guest.ts";

const { Ack, Fin, Rst, Syn } = TcpFlag;
const states = (net) => net.gateway.connections().map(({ state }) => state);

const LIMITS = { maxHalfOpenConnections: 8, maxConnections: 8, maxMemorySize: 1 << 20 };
for (const [name, value] of Object.entries(LIMITS)) {
  networkTest(`at ${name}, unfinished handshakes make room`, {
    limits: { [name]: value },
  }, async (net) => {
    const guest = net.rawGuest();
    const old = await guest.dial(OUTSIDE, 80);
    for (let count = 0; count < 100; count++) guest.syn(OUTSIDE, 80);
    await guest.take();
    const fresh = await guest.dial(OUTSIDE, 80);
    for (const connection of [old, fresh]) connection.send({ payload: bytes("alive") });
    await net.settle();
    assert.deepEqual([net.peers[0].text, net.peers.at(-1).text], ["alive", "alive"]);
    assert.ok(net.peers[1].isReset && net.limitsHit[name] > 0);
    assert.ok(net.peers.at(-1).options.memory.reserve(100_000), "memory is left for its upstream");
  });
}

networkTest("a handshake that ends in the same burst as a SYN is live", {
  limits: { maxConnections: 1 },
}, async (net) => {
  const guest = net.rawGuest();
  guest.syn(OUTSIDE, 80).acknowledge((await guest.one()).tcp);
  assert.ok(await guest.isRefused(OUTSIDE, 80));
  assert.deepEqual(states(net), ["established"]);
});

networkTest("a drain makes room only once it has stalled for minutes", {
  limits: { maxConnections: 1 },
}, async (net) => {
  const guest = net.rawGuest();
  const connection = await guest.dial(OUTSIDE, 80);
  net.peers[0].isStalled = true;
  connection.send({ payload: bytes("stuck") });
  connection.send({ flags: Rst });
  await net.clock.advance(4 * 60_000);
  assert.ok(await guest.isRefused(OUTSIDE, 80));
  await net.clock.advance(60_000);
  await guest.dial(OUTSIDE, 80);
  assert.deepEqual([net.peers[0].isReset, net.peers[0].isEnded], [true, false]);
});

networkTest("a closed socket whose peer never closes makes room, or ends in silence", {
  limits: { maxConnections: 1 },
  tcp: { keepAliveMs: Infinity },
}, async (net) => {
  const guest = net.rawGuest();
  const listener = net.gateway.listen({ port: 9 });
  for (let round = 0; round < 2; round++) {
    const connection = guest.syn(ROUTER, 9);
    connection.acknowledge((await guest.one()).tcp); // and no RST for the orphan
    (await listener.accept()).close();
    await connection.drain();
    assert.deepEqual(states(net), ["fin-wait-2"]);
  }
  assert.deepEqual([await guest.take(60_000), states(net)], [[], []]);
});

networkTest("a full backlog gives up the dead, and keeps what has bytes to read", {
  limits: { maxBacklog: 2 },
}, async (net) => {
  const guest = net.rawGuest();
  const listener = net.gateway.listen({ port: 9 });
  const [spoke, probed] = await guest.dialMany(2, ROUTER, 9);
  spoke.send({ payload: bytes("x") });
  for (const connection of [spoke, probed]) connection.send({ flags: Rst });
  await net.settle();
  const fresh = await guest.dial(ROUTER, 9);
  assert.ok(await guest.isRefused(ROUTER, 9));
  for (const { ports } of [spoke, fresh]) {
    assert.equal((await listener.accept()).remoteAddress.port, ports.sourcePort);
  }
});

networkTest(
  "TIME-WAIT gives way to a peer that starts anew from a lower number",
  {},
  async (net) => {
    const guest = net.rawGuest();
    const connection = await guest.dial(OUTSIDE, 80);
    net.peers[0].output.close();
    await connection.drain();
    connection.send({ flags: Fin | Ack });
    await guest.take();
    connection.send({ seq: 5, flags: Syn });
    connection.send({ seq: (await guest.one()).tcp.ack, flags: Rst });
    connection.send({ seq: 5, flags: Syn });
    assert.equal((await guest.one()).tcp.flags, Syn | Ack);
  },
);

networkTest("ports in TIME-WAIT are used again", {
  // Time stands still, which is cheaper than a fake clock with thousands of timers.
  clock: { now: () => 0, schedule: () => () => {} },
}, async (net) => {
  const guest = net.rawGuest();
  guest.arp(ROUTER);
  // A server that accepts, and closes when its client has.
  guest.link.send = (frame) => {
    const { sourcePort, flags, seq } = dissect(frame).tcp;
    const reply = { sourcePort: 9, destinationPort: sourcePort, ack: (seq + 1) >>> 0, window: 1 };
    if (flags & Syn) guest.tcp(ROUTER, { ...reply, seq: 0, flags: Syn | Ack });
    if (flags & Fin) guest.tcp(ROUTER, { ...reply, seq: 1, flags: Fin | Ack });
    return true;
  };
  for (let count = 0; count < 16_500; count++) {
    await (await net.gateway.connect({ port: 9 })).writable.close();
  }
  assert.deepEqual([net.gateway.stats().connectionsOpened, states(net)], [16_500, []]);
});

networkTest("a connection whose FIN is never acknowledged makes room", {
  limits: { maxConnections: 1 },
}, async (net) => {
  const guest = net.rawGuest();
  const connection = await guest.dial(OUTSIDE, 80);
  connection.send({ flags: Fin | Ack });
  await net.settle();
  net.peers[0].output.close();
  await guest.take();
  assert.ok(await guest.isRefused(OUTSIDE, 80), "its ACK may be on the way");
  await guest.take(2500);
  assert.deepEqual(states(net), ["last-ack"]);
  await guest.dial(OUTSIDE, 80);
  assert.deepEqual([states(net), net.peers[0].isEnded], [["established"], true]);
});

networkTest("a closed socket waits two hours for a shut window, and no more", {}, async (net) => {
  const guest = net.rawGuest();
  const listener = net.gateway.listen({ port: 9 });
  const connection = await guest.dial(ROUTER, 9, { window: 0 });
  const socket = await listener.accept();
  await socket.writable.getWriter().write(bytes("never read"));
  const flushed = assert.rejects(socket.flush(), { code: "timeout" });
  socket.close();
  const answerProbes = async (minutes) => {
    for (; minutes > 0; minutes--) {
      await guest.take(60_000);
      connection.send();
    }
  };
  await answerProbes(119);
  assert.deepEqual(states(net), ["fin-wait-1"]);
  await answerProbes(3);
  await flushed;
  assert.deepEqual(states(net), []);
});

networkTest("no window is offered that memory could not fill", {
  limits: { maxMemorySize: 1 << 20 },
}, async (net) => {
  const [greedy, guest] = [net.rawGuest(), net.rawGuest()];
  await greedy.dial(OUTSIDE, 80);
  while (net.peers[0].options.memory.reserve(4096));
  const connection = await guest.dial(OUTSIDE, 80);
  for (let { window } = connection.synAck, round = 0; round < 5; round++) {
    connection.send({ payload: new Uint8Array(Math.min(window, 60_000)) });
    const { tcp } = (await guest.take(10)).at(-1);
    assert.ok(window > 0 && tcp.ack === connection.seq, `a window of ${window} was not honoured`);
    window = tcp.window;
  }
});

networkTest("TIME-WAIT is bounded by the budget across all links", {
  limits: { maxMemorySize: 1 << 20 },
}, async (net) => {
  for (let link = 0; link < 4; link++) {
    const guest = net.rawGuest();
    for (let count = 0; count < 40; count++) {
      const connection = await guest.dial(OUTSIDE, 80);
      net.peers.at(-1).output.close();
      await connection.drain();
      connection.send({ flags: Fin | Ack });
      await guest.one();
    }
  }
  assert.equal(net.clock.pendingTimers, 64, "each connection in TIME-WAIT has one timer");
});
