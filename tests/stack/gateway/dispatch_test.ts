// Which packets the gateway answers itself, passes on, or refuses.
import assert from "node:assert/strict";
import { createIcmpError, encodeIcmp, encodeIpv4, formatIpv4Address } from "../../../ipv4/mod.ts";
import { TcpFlag } from "../../../tcp/mod.ts";
import { bytes, networkTest, never, pattern } from "../../support/network.ts";
import { BROADCAST_MAC, ip, OUTSIDE, ROUTER } from "../../support/raw_guest.ts";

const X = bytes("x");
const NTP_REQUEST = new Uint8Array(48).fill(0x19, 0, 1); // from a symmetric peer, as Windows asks

async function isAnswered(guest, target, senderAddress = guest.address) {
  guest.arp(ip(target), { senderAddress });
  return (await guest.take()).some(({ arp }) => arp?.operation === 2);
}

networkTest(
  "ARP is answered for a script's address, and never for a guest's own",
  {},
  async (net) => {
    const guest = net.rawGuest();
    net.gateway.listen({ hostname: "192.168.86.7", port: 9 }).close();
    assert.ok(!await isAnswered(guest, "192.168.86.7"));
    net.gateway.listen({ hostname: "192.168.86.7", port: 9 });
    assert.ok(await isAnswered(guest, "192.168.86.7"));
    assert.ok(!await isAnswered(guest, "192.168.86.7", ip("192.168.86.7")));
    assert.ok(!await isAnswered(guest, "169.254.1.1"));
  },
);

networkTest(
  "a guest of another subnet finds its router only while it is alone",
  {},
  async (net) => {
    const guest = net.rawGuest({ address: ip("10.0.2.15") });
    assert.ok(await isAnswered(guest, "10.0.2.2"));
    net.rawGuest();
    assert.ok(!await isAnswered(guest, "10.0.2.2"));
  },
);

networkTest("an upstream with UDP gets outside DNS, DHCP and NTP", {}, async (net) => {
  const guest = net.rawGuest();
  await guest.dial(OUTSIDE, 53);
  for (const port of [53, 67, 123]) guest.udp(OUTSIDE, port, X);
  assert.deepEqual(net.peers.map(({ target }) => target.port), [53, 53, 67, 123]);
});

networkTest("without UDP, the gateway is every time server, and refuses the rest", {
  upstream: { connect: never },
}, async (net) => {
  const guest = net.rawGuest();
  guest.udp(OUTSIDE, 123, NTP_REQUEST);
  assert.equal((await guest.one()).udp.payload[0] & 7, 2);
  guest.udp(OUTSIDE, 99, X);
  assert.equal((await guest.one()).icmp.code, 3);
});

networkTest("no port of a name that a script serves reaches the upstream", {}, async (net) => {
  const guest = net.rawGuest();
  const listeners = [9, 10].map((port) =>
    net.gateway.listen({ hostname: formatIpv4Address(OUTSIDE), port })
  );
  listeners[0].close();
  guest.udp(OUTSIDE, 99, X);
  assert.deepEqual([(await guest.one()).icmp.code, net.peers], [3, []]);
  listeners[1].close();
  guest.udp(OUTSIDE, 99, X);
  assert.equal(net.peers.length, 1);
});

networkTest("TCP in fragments is checked and taken like any other", {}, async (net) => {
  const guest = net.rawGuest();
  const connection = await guest.dial(OUTSIDE, 80);
  const segment = { seq: connection.seq, payload: pattern(1000) };
  connection.send(segment, { mtu: 576, source: guest.address + 1 }); // spoils the checksum
  assert.equal(net.gateway.stats().badFrames, 1);
  connection.send(segment, { mtu: 576 });
  await net.settle();
  assert.deepEqual(net.peers[0].received, [pattern(1000)]);
});

networkTest("only a first fragment of UDP is judged by its length field", {}, async (net) => {
  const guest = net.rawGuest();
  const send = (protocol, size, fields) =>
    guest.ipv4(ROUTER, protocol, new Uint8Array(size), { moreFragments: true, ...fields });
  send(253, 8);
  send(17, 8, { fragmentOffset: 8 });
  assert.equal(net.gateway.stats().badFrames, 0);
  send(17, 8);
  assert.equal(net.gateway.stats().badFrames, 1);
  await guest.take(30_000);
});

networkTest("an unfinished ICMP error draws no error of its own", {}, async (net) => {
  const guest = net.rawGuest();
  for (const type of [3, 8]) {
    guest.ipv4(ROUTER, 1, new Uint8Array(8).fill(type, 0, 1), { moreFragments: true });
  }
  assert.equal((await guest.one(30_000)).icmp.type, 11);
});

networkTest("'fragmentation needed' does not end an attempt to connect", {}, async (net) => {
  const guest = net.rawGuest();
  guest.arp(ROUTER);
  await guest.take();
  const connecting = assert.rejects(net.gateway.connect({ port: 9 }), { code: "refused" });
  const { ipv4, tcp } = await guest.one();
  assert.equal(tcp.flags, TcpFlag.Syn);
  for (const code of [4, 3]) {
    guest.ipv4(ROUTER, 1, encodeIcmp(createIcmpError(ipv4, { type: 3, code })));
  }
  await connecting;
});

networkTest("a neighbour is asked for again after a minute, each time", {}, async (net) => {
  const guest = net.rawGuest();
  const target = { hostname: formatIpv4Address(guest.address), port: 9 };
  for (let round = 0; round < 2; round++) {
    const opening = net.gateway.connectUdp(target);
    assert.equal((await guest.one()).arp.operation, 1);
    guest.arp(ROUTER, { operation: 2 });
    await opening;
    await net.gateway.connectUdp(target);
    assert.deepEqual(await guest.take(60_000), []);
  }
});

networkTest("frames for a station whose link is gone go to every link", {}, async (net) => {
  const [gone, sender, other] = [net.rawGuest(), net.rawGuest(), net.rawGuest()];
  gone.ping(ROUTER);
  gone.detach();
  sender.ping(gone.address, undefined, { toMac: gone.mac });
  assert.equal((await other.one()).icmp.type, 8);
});

networkTest("a machine with no address reaches nothing but DHCP", {}, async (net) => {
  const guest = net.rawGuest();
  guest.udp(OUTSIDE, 99, X, { source: 0 });
  guest.udp(ROUTER + 254, 7, X);
  assert.deepEqual([await guest.take(), net.peers], [[], []]);
});

networkTest("a served address answers a ping, though the upstream would not", {
  upstream: { connect: never, ping: never },
}, async (net) => {
  net.gateway.listen({ hostname: formatIpv4Address(OUTSIDE), port: 9 });
  const guest = net.rawGuest();
  guest.ping(OUTSIDE);
  assert.equal((await guest.one()).icmp.type, 0);
});

networkTest("no error answers a broadcast frame, even for one address", {}, async (net) => {
  const guest = net.rawGuest();
  guest.udp(ROUTER, 99, X, { toMac: BROADCAST_MAC });
  assert.deepEqual(await guest.take(), []);
  guest.udp(ROUTER, 99, X);
  assert.equal((await guest.one()).icmp.code, 3);
});

networkTest("offloaded TCP behind IP options needs no checksum", {}, async (net) => {
  const connection = await net.rawGuest().dial(OUTSIDE, 80);
  connection.send({ payload: X }, { options: new Uint8Array(4), offload: { segmentSize: 0 } });
  await net.settle();
  assert.equal(net.peers[0].text, "x");
});

networkTest("a link's failure is reported once", {}, (net) => {
  const guest = net.rawGuest();
  for (const message of ["first", "second"]) guest.listener.closed(new Error(message));
  assert.deepEqual(net.takeErrors(), ["first"]);
});

networkTest("a packet with a wrong header checksum is counted and dropped", {}, async (net) => {
  const guest = net.rawGuest();
  const payload = encodeIcmp({ type: 8, code: 0, id: 1, sequence: 1, payload: X });
  const packet = encodeIpv4({ source: guest.address, destination: ROUTER, protocol: 1, payload });
  guest.ethernet(0x800, packet);
  assert.equal((await guest.one()).icmp.type, 0);
  packet[8]--; // the TTL
  guest.ethernet(0x800, packet);
  assert.deepEqual([await guest.take(), net.gateway.stats().badFrames], [[], 1]);
});

networkTest(
  "with no upstream, the outside is unreachable",
  { upstream: undefined },
  async (net) => {
    const guest = net.rawGuest();
    guest.ping(OUTSIDE);
    assert.equal((await guest.one()).icmp.type, 3);
    assert.ok(await guest.isRefused(OUTSIDE, 80));
  },
);

networkTest("a script's UDP socket keeps its whole name from the upstream", {}, async (net) => {
  net.gateway.listenUdp({ hostname: formatIpv4Address(OUTSIDE), port: 9 });
  assert.ok(await net.rawGuest().isRefused(OUTSIDE, 80));
  assert.deepEqual(net.peers, []);
});
