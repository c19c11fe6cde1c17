import assert from "node:assert/strict";
import { NetworkError } from "../../../mod.ts";
import { decodeTcpOptions, TcpFlag } from "../../../tcp/mod.ts";
import { bytes, HOUR_MS, networkTest, pattern, Peer, text } from "../../support/network.ts";
import { dissect, OUTSIDE, payloadOf, ROUTER } from "../../support/raw_guest.ts";

const { Ack, Fin, Rst, Syn } = TcpFlag;

networkTest("no view of a lent frame is kept, in or out of order", {}, async (net) => {
  const connection = await net.rawGuest().dial(OUTSIDE, 80);
  connection.send({ seq: connection.seq + 4, payload: bytes("two") });
  connection.send({ payload: bytes("one ") });
  await net.settle();
  assert.equal(net.peers[0].text, "one two");
});

networkTest("the MSS is sent and obeyed, with many segments in flight", {}, async (net) => {
  const guest = net.rawGuest();
  const { synAck } = await guest.dial(OUTSIDE, 80, { mss: 700 });
  assert.equal(decodeTcpOptions(synAck.options).mss, 1460);
  net.peers[0].output.enqueue(pattern(100_000));
  const sizes = (await guest.take()).map(({ tcp }) => tcp.payload.length);
  assert.ok(sizes.length >= 4 && sizes.every((size) => size === 700));
});

networkTest("a full link delays frames, and a lost one is sent again", {}, async (net) => {
  const guest = net.rawGuest();
  await guest.dial(OUTSIDE, 80);
  guest.room = 3;
  net.peers[0].output.enqueue(pattern(8000));
  const first = await guest.take(HOUR_MS);
  guest.makeRoom(3);
  const segments = [...first, ...await guest.take()].map(({ tcp }) => tcp);
  assert.equal(first.length, 3);
  assert.deepEqual(payloadOf(segments.slice(0, 4)), pattern(4 * 1460));
  guest.makeRoom(Infinity);
  assert.ok((await guest.take(5000)).some(({ tcp }) => tcp.seq === segments[0].seq));
  const { retransmissions, timeouts } = net.gateway.stats();
  assert.ok(retransmissions > 0 && timeouts > 0);
});

networkTest("FIN follows the last byte, and the guest may go on sending", {}, async (net) => {
  const connection = await net.rawGuest().dial(OUTSIDE, 80, { window: 4000 });
  const [peer] = net.peers;
  peer.output.enqueue(pattern(100_000));
  peer.output.close();
  const segments = await connection.drain();
  assert.deepEqual(payloadOf(segments), pattern(100_000));
  assert.equal(segments.findIndex(({ flags }) => flags & Fin), segments.length - 1);
  connection.send({ payload: bytes("late"), flags: Fin | Ack });
  await net.settle();
  assert.deepEqual([peer.text, peer.isEnded, peer.isReset], ["late", true, false]);
});

networkTest("replies still come after the guest's FIN", {}, async (net) => {
  const connection = await net.rawGuest().dial(OUTSIDE, 80);
  connection.send({ payload: bytes("b a"), flags: Fin | Ack });
  await net.clock.advance(30_000);
  assert.ok(net.peers[0].isEnded);
  net.peers[0].output.enqueue(bytes("a b"));
  net.peers[0].output.close();
  assert.equal(text(payloadOf(await connection.drain())), "a b");
  assert.deepEqual([net.gateway.stats().memoryUsed, net.clock.pendingTimers], [0, 0]);
});

networkTest("a shut window reopens unprompted", {}, async (net) => {
  const guest = net.rawGuest();
  const listener = net.gateway.listen({ port: 9 });
  const connection = await guest.dial(ROUTER, 9);
  for (let { window } = connection.synAck; window > 0;) {
    connection.send({ payload: new Uint8Array(Math.min(window, 60_000)) });
    ({ window } = (await guest.take(20)).at(-1).tcp);
  }
  await (await listener.accept()).readable.getReader().read();
  assert.ok((await guest.one()).tcp.window > 0);
});

networkTest("a refused upstream is a RST or an ICMP error, never a handshake", {
  upstream: {
    connect: () => Promise.reject(new NetworkError("refused", "No")),
    connectUdp: ({ port }) => Promise.reject(new NetworkError(port ? "blocked" : "refused", "No")),
  },
}, async (net) => {
  const guest = net.rawGuest();
  assert.ok(await guest.isRefused(OUTSIDE, 80));
  guest.udp(OUTSIDE, 0, bytes("x"));
  guest.udp(OUTSIDE, 1, bytes("x"));
  assert.deepEqual((await guest.take()).map(({ icmp }) => icmp.code), [3, 13]);
});

networkTest("a repeated SYN dials once, and is answered when the upstream opens", (clock) => ({
  upstream: { connect: () => new Promise((open) => clock.schedule(5000, () => open(new Peer()))) },
}), async (net) => {
  const guest = net.rawGuest();
  const connection = guest.syn(OUTSIDE, 80);
  assert.deepEqual(await guest.take(3000), []);
  connection.send({ seq: 1000, flags: Syn });
  assert.equal((await guest.one(2000)).tcp.flags, Syn | Ack);
  assert.equal(net.gateway.stats().connectionsOpened, 1);
});

networkTest("a reset passes both ways, after what came before it", {}, async (net) => {
  const guest = net.rawGuest();
  (await guest.dial(OUTSIDE, 80)).send({ flags: Rst });
  const connection = await guest.dial(OUTSIDE, 80);
  assert.deepEqual([net.peers[0].isReset, net.peers[0].isEnded], [true, false]);
  net.peers[1].output.enqueue(pattern(50_000));
  await net.settle();
  net.peers[1].output.error(new NetworkError("reset", "Gone"));
  const segments = await connection.drain();
  assert.deepEqual(payloadOf(segments), pattern(50_000));
  assert.ok(segments.at(-1).flags & Rst && !segments.some(({ flags }) => flags & Fin));
});

networkTest("an unknown connection is reset at once, and a RST is not", {}, async (net) => {
  const guest = net.rawGuest();
  const stray = { sourcePort: 5, destinationPort: 80, seq: 1, ack: 4242 };
  guest.tcp(OUTSIDE, { ...stray, flags: Ack });
  guest.tcp(OUTSIDE, { ...stray, flags: Rst });
  const { flags, seq } = (await guest.one()).tcp;
  assert.deepEqual([flags, seq, net.peers], [Rst, 4242, []]);
});

networkTest("UDP keeps its datagrams apart, on one flow for each peer", {}, async (net) => {
  const guest = net.rawGuest();
  for (const word of ["a", "", "c"]) guest.udp(OUTSIDE, 99, bytes(word));
  await net.settle();
  assert.deepEqual(net.peers.map(({ received }) => received.map(text)), [["a", "", "c"]]);
  net.peers[0].output.enqueue(new Uint8Array(70_000));
  net.peers[0].output.enqueue(bytes("reply"));
  const { ipv4, udp } = await guest.one();
  assert.deepEqual([ipv4.source, udp.sourcePort, text(udp.payload)], [OUTSIDE, 99, "reply"]);
});

networkTest("connections share a full link fairly", {}, async (net) => {
  const guest = net.rawGuest();
  const connections = await guest.dialMany(4, OUTSIDE, 80);
  const counts = [0, 0, 0, 0];
  guest.room = 0;
  for (const { output } of net.peers) output.enqueue(pattern(1 << 20));
  for (let round = 0; round < 100; round++) {
    guest.makeRoom(3);
    for (const { tcp } of await guest.take()) {
      const index = connections.findIndex(({ ports }) => ports.sourcePort === tcp.destinationPort);
      counts[index]++;
      connections[index].acknowledge(tcp);
    }
  }
  assert.ok(counts.every((count) => Math.abs(count - 75) <= 2), `${counts}`);
  guest.ping(ROUTER);
  guest.makeRoom(6);
  assert.ok((await guest.take()).some(({ icmp }) => icmp), "a ping waits one round at most");
});

networkTest("busy connections share one window's worth of flight", {}, async (net) => {
  const guest = net.rawGuest();
  const connections = await guest.dialMany(6, OUTSIDE, 80, { windowScale: 7 });
  for (const { output } of net.peers) output.enqueue(new Uint8Array(8 << 20));
  async function flightAfter(rounds) {
    let segments;
    while (rounds--) {
      segments = (await guest.take()).map(({ tcp }) => tcp);
      for (const connection of connections) {
        const port = connection.ports.sourcePort;
        connection.acknowledge(segments.findLast((tcp) => tcp.destinationPort === port));
      }
    }
    return segments.reduce((sum, { payload }) => sum + payload.length, 0) >> 10;
  }
  const together = await flightAfter(8);
  for (const connection of connections.splice(1)) connection.send({ flags: Rst });
  const alone = await flightAfter(4);
  assert.ok([together, alone].every((kib) => kib > 500 && kib <= 512), `${[together, alone]} KiB`);
});

networkTest("an offloading link gets large segments, and a plain one not", {}, async (net) => {
  const [fast, plain] = [net.rawGuest({ offload: true }), net.rawGuest()];
  const [upload] = [await fast.dial(OUTSIDE, 80), await plain.dial(OUTSIDE, 80)];
  const captured = [];
  net.gateway.on("frame", ({ frame, direction, link }) => {
    if (link === fast.link && direction === "out") captured.push(frame.slice());
  });
  for (const { output } of net.peers) output.enqueue(pattern(14_000));
  const { tcp, offload } = await fast.one();
  assert.deepEqual([tcp.payload, offload], [pattern(14_000), { segmentSize: 1460 }]);
  const frames = await plain.take();
  assert.ok(frames.every(({ offload, bytes }) => !offload && bytes.length <= 1514));
  assert.deepEqual(payloadOf(captured.map((frame) => dissect(frame).tcp)), pattern(14_000));
  assert.equal(captured.length, frames.length);

  upload.send({ payload: pattern(40_000) }, { offload: { segmentSize: 1460 } });
  await net.settle();
  assert.deepEqual(net.peers[0].received, [pattern(40_000)]);
});

networkTest("offloaded frames are finished on their way to another guest", {}, async (net) => {
  const [fast, plain] = [net.rawGuest({ offload: true }), net.rawGuest()];
  const route = (segmentSize) => ({ toMac: plain.mac, offload: { segmentSize } });
  const segment = { sourcePort: 1, destinationPort: 2, seq: 2 ** 32 - 10, flags: Ack | Fin };
  fast.tcp(plain.address, { ...segment, payload: pattern(2500) }, route(1000));
  const parts = (await plain.take()).map(({ tcp }) => tcp);
  assert.deepEqual(parts.map(({ seq }) => seq), [2 ** 32 - 10, 990, 1990]);
  assert.deepEqual(parts.map(({ flags }) => flags), [Ack, Ack, Ack | Fin]);
  assert.deepEqual(payloadOf(parts), pattern(2500));
});

networkTest("a vanished guest is noticed, and its upstreams are closed", {}, async (net) => {
  const guest = net.rawGuest();
  await guest.dialMany(3, OUTSIDE, 80);
  guest.syn(OUTSIDE, 80);
  guest.udp(OUTSIDE, 99, bytes("x"));
  await net.settle();
  net.peers[1].output.enqueue(pattern(1 << 20));
  net.peers[2].output.close();
  await net.clock.advance(HOUR_MS / 4);
  assert.deepEqual(net.peers.map(({ isReset }) => isReset), [true, true, true, true, true]);
  assert.deepEqual([net.gateway.stats().memoryUsed, net.clock.pendingTimers], [0, 0]);
});

networkTest("a quiet or stalled stream is not cut, even after hours", {}, async (net) => {
  const host = await net.host();
  const target = { hostname: "a.test", port: 80 };
  const sockets = [await net.run(host.connect(target)), await net.run(host.connect(target))];
  net.peers[1].output.enqueue(pattern(4 << 20));
  await net.clock.advance(6 * HOUR_MS);
  for (const { output } of net.peers) output.close();
  const bodies = sockets.map(({ readable }) => new Response(readable).arrayBuffer());
  assert.deepEqual((await net.run(Promise.all(bodies))).map((body) => body.byteLength), [
    0,
    4 << 20,
  ]);
});

networkTest("a paused link is not cut, and costs no timer", {}, async (net) => {
  const guest = net.rawGuest();
  const [busy] = await guest.dialMany(2, OUTSIDE, 80);
  guest.room = 0;
  net.peers[0].output.enqueue(bytes("after the pause"));
  await net.clock.advance(24 * HOUR_MS);
  assert.equal(net.clock.pendingTimers, 0);
  guest.makeRoom(Infinity);
  const segments = (await guest.take()).map(({ tcp }) => tcp);
  assert.ok(segments.every(({ flags }) => !(flags & Rst)));
  busy.acknowledge(segments[0]);
  assert.equal(text(segments[0].payload), "after the pause");
  assert.deepEqual(net.peers.map(({ isReset }) => isReset), [false, false]);
});

networkTest("an idle gateway has no timer", {}, async (net) => {
  const guest = net.rawGuest();
  await guest.dhcp(3, { requested: guest.address });
  await guest.lookUp("a.test");
  guest.ipv4(ROUTER, 17, new Uint8Array(8), { moreFragments: true });
  await net.settle();
  assert.equal(net.clock.pendingTimers, 0);
});

networkTest("detaching ends an upload that outlasts the guest's connection", {}, async (net) => {
  const guest = net.rawGuest();
  const connection = await guest.dial(OUTSIDE, 80);
  const [peer] = net.peers;
  peer.isStalled = true;
  peer.output.close();
  await connection.drain();
  connection.send({ payload: bytes("stuck") });
  await net.settle();
  connection.send({ payload: bytes("behind it"), flags: Fin | Ack });
  await net.settle();
  guest.detach();
  await net.settle();
  assert.deepEqual([peer.isReset, peer.isEnded, guest.isClosed], [true, false, true]);
});
