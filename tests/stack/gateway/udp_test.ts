import assert from "node:assert/strict";
import { encodeDns } from "../../../dns/mod.ts";
import { createIcmpError, decodeIcmpQuote, encodeIcmp } from "../../../ipv4/mod.ts";
import { routeUpstream } from "../../../mod.ts";
import { bytes, HOUR_MS, networkTest, never, pattern, text, write } from "../../support/network.ts";
import { ip, OUTSIDE, ROUTER } from "../../support/raw_guest.ts";

const X = bytes("x");
const query = (name) => encodeDns({ questions: [{ name, type: "A" }] });
const openPorts = (net) => net.peers.filter(({ isReset }) => !isReset).map((p) => p.target.port);

networkTest("the flows of one socket have one source, and no other's", {}, async (net) => {
  const [guest, twin] = [net.rawGuest(), net.rawGuest()];
  twin.address = guest.address;
  guest.udp(OUTSIDE, 1, X);
  guest.udp(OUTSIDE + 1, 2, X);
  guest.udp(OUTSIDE, 1, X, { sourcePort: 4001 });
  guest.udp(OUTSIDE, 1, X, { source: guest.address + 1 });
  twin.udp(OUTSIDE, 1, X);
  const sources = net.peers.map(({ options }) => options.source);
  assert.deepEqual(sources.map((source) => sources.indexOf(source)), [0, 0, 2, 3, 4]);
  await net.settle();
});

networkTest("a reply from another port comes from that port", {}, async (net) => {
  const guest = net.rawGuest();
  const address = await guest.lookUp("tftp.test");
  guest.udp(address, 69, X);
  const { onOtherPort } = net.peers[0].options;
  for (let round = 0; round < 3; round++) {
    await net.clock.advance(170_000);
    onOtherPort(bytes("data"), 5000);
    const { ipv4, udp } = await guest.one();
    const got = [ipv4.source, udp.sourcePort, udp.destinationPort, text(udp.payload)];
    assert.deepEqual(got, [address, 5000, 4000, "data"]);
  }
  await net.clock.advance(HOUR_MS);
  onOtherPort(X, 5000);
  assert.deepEqual(await guest.take(), []);
});

networkTest("a silent flow lasts for over two minutes, pauses aside", {}, async (net) => {
  const guest = net.rawGuest();
  guest.udp(OUTSIDE, 99, X);
  await net.clock.advance(121_000);
  guest.listener.paused();
  await net.clock.advance(HOUR_MS);
  guest.listener.ready();
  await net.clock.advance(1000);
  assert.deepEqual(openPorts(net), [99]);
  await net.clock.advance(60_000);
  assert.deepEqual([openPorts(net), net.gateway.stats().memoryUsed], [[], 0]);
});

networkTest(
  "a guest's ICMP error ends no flow, but no server can then keep it",
  {},
  async (net) => {
    const guest = net.rawGuest();
    guest.udp(OUTSIDE, 99, X);
    const [peer] = net.peers;
    peer.output.enqueue(X);
    const error = createIcmpError((await guest.one()).ipv4, { type: 3, code: 3 });
    guest.ipv4(OUTSIDE, 1, encodeIcmp(error));
    await net.clock.advance(100_000);
    peer.output.enqueue(X);
    assert.ok((await guest.one()).udp);
    await net.clock.advance(100_000);
    assert.ok(peer.isReset);
  },
);

for (const limits of [{ maxUdpFlows: 8 }, { maxMemorySize: 512 * 1024 }]) {
  networkTest(
    `one-shot senders make room under ${Object.keys(limits)}`,
    { limits },
    async (net) => {
      const guest = net.rawGuest();
      guest.udp(OUTSIDE, 1, X);
      guest.udp(OUTSIDE, 2, X);
      for (const { output } of net.peers) output.enqueue(X);
      await guest.take();
      for (const port of [1, 2]) guest.udp(OUTSIDE, port, X);
      await net.clock.advance(30_000);
      const script = await net.gateway.connectUdp({ port: 9 });
      for (let port = 100; port < 200; port++) guest.udp(OUTSIDE, port, X);
      assert.deepEqual(await guest.take(), []);
      const open = openPorts(net);
      assert.deepEqual([open.slice(0, 2), open.at(-1), open.length < 16], [[1, 2], 199, true]);
      assert.equal(net.peers.at(-1).text, "x");
      await write(script.writable, X);
      assert.ok((await guest.one()).udp);
      await guest.dial(OUTSIDE, 80);
    },
  );
}

networkTest("a conversation makes room once it has fallen silent", {
  limits: { maxUdpFlows: 3 },
}, async (net) => {
  const guest = net.rawGuest();
  for (const port of [1, 2, 3, 1, 2, 3, 3, 2, 1]) guest.udp(OUTSIDE, port, X);
  await net.clock.advance(5000);
  // The quietest goes first, until as many exchanges are left as conversations.
  for (const [port, open] of [[4, [1, 2, 4]], [5, [1, 4, 5]], [6, [1, 5, 6]]]) {
    guest.udp(OUTSIDE, port, X);
    await net.settle();
    assert.deepEqual(openPorts(net), open);
  }
});

networkTest("a stalled flow does not stop the datagrams of another", {
  limits: { maxMemorySize: 1 << 20 },
}, async (net) => {
  const guest = net.rawGuest();
  guest.udp(OUTSIDE, 1, X);
  net.peers[0].isStalled = true;
  for (const size of [9000, 1]) {
    for (let count = 0; count < 100; count++) guest.udp(OUTSIDE, 1, pattern(size));
  }
  guest.udp(OUTSIDE, 2, pattern(1400));
  await net.settle();
  assert.ok(net.limitsHit.maxMemorySize > 50);
  assert.deepEqual(net.peers[1].received, [pattern(1400)]);
});

networkTest("a stalled flow leaves memory for another's large datagram", {
  limits: { maxMemorySize: 1 << 20 },
}, async (net) => {
  const guest = net.rawGuest();
  guest.udp(OUTSIDE, 1, X);
  net.peers[0].isStalled = true;
  for (let count = 0; count < 100; count++) guest.udp(OUTSIDE, 1, pattern(9000));
  await net.settle();
  guest.udp(OUTSIDE, 2, pattern(60_000));
  await net.settle();
  assert.deepEqual([openPorts(net), net.peers[1].received], [[1, 2], [pattern(60_000)]]);
});

networkTest("traceroute finds the router, then its destination", {}, async (net) => {
  const guest = net.rawGuest();
  const hops = [];
  for (const [ttl, port] of [[1, 33_434], [2, 44_444], [16, 33_450]]) {
    guest.udp(OUTSIDE, port, X, { ttl });
    const { ipv4, icmp } = await guest.one();
    assert.equal(decodeIcmpQuote(icmp.payload).destinationPort, port);
    hops.push([ipv4.source, icmp.type, icmp.code]);
  }
  assert.deepEqual(hops, [[ROUTER, 11, 0], [OUTSIDE, 3, 3], [OUTSIDE, 3, 3]]);
  guest.udp(OUTSIDE, 33_434, X, { ttl: 30 });
  assert.deepEqual([await guest.take(), openPorts(net)], [[], [33_434]]);
});

networkTest("the gateway's DNS stands in only where no route carries UDP", {
  upstream: routeUpstream(
    [{ hostname: "203.0.113.10", upstream: { connect: never, connectUdp: never } }],
    { connect: never },
  ),
}, async (net) => {
  const guest = net.rawGuest();
  assert.equal((await guest.dns("a.test", "A", {}, OUTSIDE)).answers.length, 1);
  guest.udp(OUTSIDE + 1, 53, query("a.test"));
  assert.deepEqual(await guest.take(), []);
});

networkTest("a burst of lookups is answered, if the resolver is quick", {
  limits: { maxDnsQueries: 2 },
  resolver: () => Promise.resolve(undefined),
}, async (net) => {
  const guest = net.rawGuest();
  for (let count = 0; count < 50; count++) guest.udp(ROUTER, 53, query(`n${count}.test`));
  assert.equal((await guest.take()).filter(({ udp }) => udp).length, 50);
});

const signals = [];
networkTest("slow lookups are charged, make room, and end with their link", {
  limits: { maxMemorySize: 64 * 1024 },
  resolver: ({ name }, { signal }) =>
    name === "slow.test" ? (signals.push(signal), never()) : Promise.resolve(undefined),
}, async (net) => {
  const guest = net.rawGuest();
  const running = () => signals.filter(({ aborted }) => !aborted).length;
  for (let count = 0; count < 50; count++) guest.udp(ROUTER, 53, query("slow.test"));
  assert.ok(await guest.lookUp("quick.test"));
  assert.deepEqual([running(), net.gateway.stats().memoryUsed > 4 * 4096], [5, true]);
  guest.detach();
  await net.settle();
  assert.deepEqual([running(), net.gateway.stats().memoryUsed, net.clock.pendingTimers], [0, 0, 0]);
});

networkTest("a broadcast reaches every guest, though one is paused", {}, async (net) => {
  const guests = [net.rawGuest(), net.rawGuest(), net.rawGuest()];
  const socket = net.gateway.listenUdp({ port: 9 });
  guests[0].room = 0;
  for (const hostname of ["192.168.86.255", "255.255.255.255", "224.0.0.251"]) {
    const address = { hostname, port: 9 };
    await socket.send({ data: X, address });
    await write((await net.gateway.connectUdp(address)).writable, X);
    await assert.rejects(net.gateway.connect(address), { code: "unreachable" });
  }
  guests[0].makeRoom(Infinity);
  for (const guest of guests) {
    assert.deepEqual((await guest.take()).map(({ udp }) => text(udp.payload)), Array(6).fill("x"));
  }
});

networkTest("nothing is taken from an address that no guest can have", {}, async (net) => {
  const guest = net.rawGuest();
  const socket = net.gateway.listenUdp({ port: 9 });
  for (
    const source of ["224.0.0.1", "255.255.255.255", "192.168.86.255", "127.0.0.1", "192.168.86.1"]
  ) {
    guest.address = ip(source);
    for (const destination of [ROUTER, OUTSIDE]) {
      guest.udp(destination, 9, X);
      guest.syn(destination, 9);
      guest.ping(destination);
    }
  }
  guest.arp(ROUTER, { senderAddress: ROUTER + 1, senderMac: 0xffff_ffff_ffff });
  socket.close();
  const results = [await Array.fromAsync(socket.readable), await guest.take()];
  assert.deepEqual([...results, net.peers, net.gateway.neighbors()], [[], [], [], []]);
});
