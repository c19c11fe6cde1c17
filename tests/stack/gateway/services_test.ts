import assert from "node:assert/strict";
import { decodeDns, encodeDns, frameDns } from "../../../dns/mod.ts";
import { decodeIcmpQuote, Ipv4Reassembler } from "../../../ipv4/mod.ts";
import { createGateway } from "../../../mod.ts";
import { decodeNtp, DhcpMessageType, encodeUdp, fromNtpTime } from "../../../udp/mod.ts";
import { bytes, networkTest, pattern, text } from "../../support/network.ts";
import {
  BROADCAST_MAC,
  EVERYONE,
  ip,
  OUTSIDE,
  payloadOf,
  ROUTER,
  ROUTER_MAC,
} from "../../support/raw_guest.ts";

const { Ack, Decline, Discover, Inform, Nak, Offer, Release, Request } = DhcpMessageType;
const FIRST = ip("192.168.86.100");
const number = (data) => data.reduce((sum, byte) => sum * 256 + byte);

networkTest("ARP is answered for the router and the outside", {}, async (net) => {
  const guest = net.rawGuest();
  for (const target of [ROUTER, OUTSIDE]) {
    guest.arp(target);
    assert.deepEqual((await guest.one()).arp, {
      operation: 2,
      senderMac: ROUTER_MAC,
      senderAddress: target,
      targetMac: guest.mac,
      targetAddress: guest.address,
    });
  }
});

networkTest("ARP is not answered for an address that a guest may own", {}, async (net) => {
  const guest = net.rawGuest();
  await guest.dhcp(Request, { requested: FIRST });
  for (const target of [FIRST, FIRST + 1, ip("10.0.0.5"), ip("169.254.3.4")]) {
    guest.arp(target, { senderAddress: 0 });
    guest.arp(target, { senderAddress: target });
    guest.arp(target);
  }
  assert.deepEqual(await guest.take(), []);
});

networkTest("proxy ARP can be turned off", { proxyArp: false }, async (net) => {
  const guest = net.rawGuest();
  guest.arp(OUTSIDE);
  assert.deepEqual(await guest.take(), []);
});

networkTest("short frames are padded, and received padding is stripped", {}, async (net) => {
  const guest = net.rawGuest();
  guest.ping(ROUTER, bytes("a"), { padding: 17 });
  const { bytes: frame, icmp } = await guest.one();
  assert.deepEqual([frame.length, text(icmp.payload)], [60, "a"]);
  (await guest.dial(OUTSIDE, 80)).send({ payload: bytes("b") }, { padding: 5 });
  await net.settle();
  assert.equal(net.peers[0].text, "b");
});

networkTest("a DHCP offer and ack suit old clients", { mtu: 9000 }, async (net) => {
  const guest = net.rawGuest();
  const offer = await guest.dhcp(Discover);
  const ack = await guest.dhcp(Request, { requested: offer.yourAddress, server: ROUTER });
  for (const [{ udp, options, xid, yourAddress }, type] of [[offer, Offer], [ack, Ack]]) {
    assert.deepEqual([...udp.payload.subarray(240, 243)], [53, 1, type]);
    assert.deepEqual([xid, yourAddress, udp.payload.length], [77, FIRST, 548]);
    const values = (...codes) => codes.map((code) => number(options.get(code)));
    assert.deepEqual(values(51, 58, 59), [604_800, 302_400, 529_200]);
    assert.deepEqual(values(1, 3, 6, 54, 26), [0xffff_ff00, ROUTER, ROUTER, ROUTER, 9000]);
  }
});

networkTest("DHCP honours the broadcast flag", {}, async (net) => {
  const guest = net.rawGuest();
  const route = ({ ethernet, ipv4 }) => [ethernet.destination, ipv4.destination];
  assert.deepEqual(route(await guest.dhcp(Discover)), [guest.mac, FIRST]);
  const reply = await guest.dhcp(Discover, { broadcast: true });
  assert.deepEqual([...route(reply), reply.broadcast], [BROADCAST_MAC, EVERYONE, true]);
});

networkTest("plain BOOTP gets an address, and no DHCP options", {}, async (net) => {
  const { type, yourAddress, options, udp } = await net.rawGuest().dhcp();
  assert.deepEqual([type, yourAddress, udp.payload.length], [undefined, FIRST, 548]);
  assert.deepEqual([options.has(51), number(options.get(3))], [false, ROUTER]);
});

networkTest("DHCP renews, informs, refuses and stays out of another's deal", {}, async (net) => {
  const [guest, other] = [net.rawGuest(), net.rawGuest()];
  assert.equal((await guest.dhcp(Request, { requested: FIRST })).type, Ack);
  assert.equal((await guest.dhcp(Request, { clientAddress: FIRST })).yourAddress, FIRST);
  const inform = await guest.dhcp(Inform, { clientAddress: FIRST });
  assert.deepEqual([inform.type, inform.yourAddress, inform.options.has(51)], [Ack, 0, false]);
  for (const requested of [FIRST, ROUTER, ip("10.0.0.5"), ip("192.168.86.255"), undefined]) {
    const { type, ipv4 } = await other.dhcp(Request, { requested });
    assert.deepEqual([type, ipv4.destination], [Nak, EVERYONE]);
  }
  assert.equal(await other.dhcp(Request, { requested: FIRST + 1, server: OUTSIDE }), undefined);
  assert.equal(await other.dhcp(Discover, { operation: 2 }), undefined);
});

networkTest("a released address comes back to its guest, a declined one not", {}, async (net) => {
  const guest = net.rawGuest();
  await guest.dhcp(Request, { requested: FIRST });
  assert.equal(await guest.dhcp(Release, { clientAddress: FIRST }), undefined);
  assert.equal((await guest.dhcp(Discover)).yourAddress, FIRST);
  assert.equal(await guest.dhcp(Decline, { requested: FIRST }), undefined);
  assert.equal((await guest.dhcp(Discover)).yourAddress, FIRST + 1);
});

networkTest("no lease is for an address that a guest or a listener uses", {}, async (net) => {
  net.rawGuest().arp(ROUTER);
  net.gateway.listen({ hostname: "192.168.86.101", port: 80 });
  assert.equal((await net.rawGuest().dhcp(Discover)).yourAddress, FIRST + 2);
});

networkTest("a guest needs no DHCP, and may change its MAC address", {}, async (net) => {
  const guest = net.rawGuest({ address: ip("10.0.2.15") });
  const connection = await guest.dial(OUTSIDE, 80);
  guest.mac++;
  connection.send({ payload: bytes("still here") });
  assert.equal((await guest.one(50)).ethernet.destination, guest.mac);
  guest.ping(ROUTER);
  assert.equal((await guest.one()).ethernet.destination, guest.mac);
  assert.deepEqual(net.gateway.neighbors().map(({ mac }) => mac), ["02:00:00:00:00:02"]);
});

networkTest("a guest keeps its lease under a new MAC address", {}, async (net) => {
  const guest = net.rawGuest();
  await guest.dhcp(Request, { requested: FIRST });
  guest.mac++;
  assert.equal((await guest.dhcp(Request, { clientAddress: FIRST })).type, Ack);
  assert.deepEqual(net.gateway.save().leases, [["02:00:00:00:00:02", "192.168.86.100"]]);
});

networkTest("other addresses can be set", {
  address: "10.0.2.2",
  netmask: "255.255.255.240",
}, async (net) => {
  assert.equal((await net.host()).address, "10.0.2.1");
  assert.equal((await net.host()).address, "10.0.2.3");
});

Deno.test("createGateway throws on options that make no sense", () => {
  const wrong = [
    { mtu: 575 },
    { address: "router" },
    { netmask: "255.0.255.0" },
    { firstLease: "10.0.0.1" },
    { mac: "52:54" },
    { limits: { maxConnection: 1 } },
    { limits: { maxConnections: NaN } },
    { tcp: { maxSendBufferSize: 0 } },
    { state: null },
  ];
  for (const options of wrong) assert.throws(() => createGateway(options), /TypeError|RangeError/);
});

networkTest("ping is answered for the router and the outside, even at TTL 1", {}, async (net) => {
  const guest = net.rawGuest();
  for (const target of [ROUTER, OUTSIDE, await guest.lookUp("a.test")]) {
    guest.ping(target, bytes("data"), { ttl: 1 });
    const { ipv4, icmp } = await guest.one();
    assert.equal(ipv4.source, target);
    assert.deepEqual(icmp, { type: 0, code: 0, id: 7, sequence: 9, payload: bytes("data") });
  }
  guest.ping(ip("198.18.9.9"));
  assert.equal((await guest.one()).icmp.type, 3);
});

const many = ({ name, type }) => ({
  answers: Array.from({ length: 60 }, (_, index) => (
    { name, type, ttl: 1, data: type === "A" ? `192.0.2.${index}` : "2001:db8::1" }
  )),
});

networkTest("AAAA gets no error and no records", { resolver: many }, async (net) => {
  const { responseCode, answers } = await net.rawGuest().dns("a.test", "AAAA");
  assert.deepEqual([responseCode, answers], [0, []]);
});

networkTest("DNS compresses, truncates and serves TCP", { resolver: many }, async (net) => {
  const guest = net.rawGuest();
  const plain = await guest.dns("a.test");
  assert.ok(plain.truncated && plain.size <= 512);
  const edns = (udpSize) => ({ edns: { udpSize, version: 0, flags: 0, options: [] } });
  const narrow = await guest.dns("a.test", "A", edns(700));
  assert.ok(narrow.truncated && narrow.size <= 700);
  const wide = await guest.dns("a.test", "A", edns(1232));
  assert.deepEqual([wide.truncated, wide.size], [false, 12 + 12 + 60 * 16 + 11]);

  const connection = await guest.dial(ROUTER, 53);
  connection.send({ payload: frameDns(encodeDns({ questions: [{ name: "a", type: "A" }] })) });
  assert.equal(decodeDns(payloadOf(await connection.drain()).subarray(2)).answers.length, 60);
  connection.send({ payload: Uint8Array.of(0, 9, 1), flags: 0x11 });
  assert.ok((await connection.drain()).at(-1).flags & 4, "a query cut short is a reset");
});

networkTest("the upstream is told the name behind a stand-in", {}, async (net) => {
  const guest = net.rawGuest();
  const address = await guest.lookUp("Www.Example.test");
  await guest.dial(address, 22);
  guest.udp(address, 99, bytes("x"));
  await net.settle();
  assert.deepEqual(net.peers.map(({ target }) => target), [
    { hostname: "www.example.test", port: 22 },
    { hostname: "www.example.test", port: 99 },
  ]);
  assert.ok(await guest.isRefused(address + 1, 22));
});

networkTest(
  "without UDP upstream, any DNS server is ours",
  { upstream: undefined },
  async (net) => {
    const { answers } = await net.rawGuest().dns("a.test", "A", {}, OUTSIDE);
    assert.equal(answers[0].data, "198.18.0.1");
  },
);

networkTest("NTP tells the time of day", {}, async (net) => {
  const guest = net.rawGuest();
  const request = new Uint8Array(48).fill(9, 40).fill(0x1b, 0, 1);
  const before = Date.now();
  guest.udp(ROUTER, 123, request);
  const { mode, version, originTime, transmitTime } = decodeNtp((await guest.one()).udp.payload);
  assert.deepEqual([mode, version, originTime], [4, 3, 0x0909_0909_0909_0909n]);
  assert.ok(before <= fromNtpTime(transmitTime) && fromNtpTime(transmitTime) <= Date.now());
  guest.udp(ROUTER, 123, request.fill(0x1c, 0, 1));
  assert.deepEqual(await guest.take(), []);
});

networkTest("echo answers on ports 7 and 8, but not another echo", {}, async (net) => {
  const guest = net.rawGuest();
  guest.udp(ROUTER, 7, bytes("a"));
  guest.udp(ROUTER, 8, bytes("b"));
  guest.udp(ROUTER, 7, bytes("c"), { sourcePort: 7 });
  assert.deepEqual((await guest.take()).map(({ udp }) => text(udp.payload)), ["a", "b"]);
});

networkTest("UDP always has a checksum, even one that sums to zero", {}, async (net) => {
  const guest = net.rawGuest();
  const datagram = { sourcePort: 4000, destinationPort: 7, payload: new Uint8Array(2) };
  const addresses = { source: guest.address, destination: ROUTER };
  const payload = encodeUdp(datagram, { addresses }).slice(6, 8);
  guest.ipv4(ROUTER, 17, encodeUdp({ ...datagram, payload }));
  assert.equal((await guest.one()).udp.checksum, 0xffff);
});

networkTest("large datagrams travel as fragments, both ways", {}, async (net) => {
  const guest = net.rawGuest();
  const data = pattern(65_507);
  guest.udp(OUTSIDE, 99, data, { mtu: 576 });
  await net.settle();
  assert.deepEqual(net.peers[0].received, [data]);
  net.peers[0].output.enqueue(data);
  const frames = await guest.take();
  const reassembler = new Ipv4Reassembler();
  const whole = frames.map(({ ipv4 }) => reassembler.receive(ipv4, 0)).at(-1);
  assert.ok(frames.every(({ bytes }) => bytes.length <= 1514));
  assert.deepEqual(whole.payload.subarray(8), data);
});

networkTest("closed ports and unknown protocols are refused", {}, async (net) => {
  const guest = net.rawGuest();
  assert.ok(await guest.isRefused(ROUTER, 81));
  guest.udp(ROUTER, 81, bytes("x"));
  const { type, code, payload } = (await guest.one()).icmp;
  assert.deepEqual([type, code, decodeIcmpQuote(payload).destinationPort], [3, 3, 81]);
  guest.ipv4(ROUTER, 253, bytes("x"));
  assert.equal((await guest.one()).icmp.code, 2);
});

networkTest("broadcasts, other VLANs and bad checksums draw no answer", {}, async (net) => {
  const guest = net.rawGuest();
  guest.udp(EVERYONE, 137, bytes("x"), { toMac: BROADCAST_MAC });
  guest.udp(ip("224.0.0.251"), 5353, bytes("x"), { toMac: 0x0100_5e00_00fb });
  guest.ping(ROUTER, undefined, { source: EVERYONE });
  guest.ping(ROUTER, undefined, { vlanTags: [{ type: 0x8100, priority: 0, id: 5 }] });
  guest.ethernet(0x86dd, new Uint8Array(60));
  guest.ipv4(ROUTER, 17, encodeUdp({ destinationPort: 7, checksum: 1, payload: bytes("x") }));
  guest.lend(new Uint8Array(5));
  assert.deepEqual([await guest.take(), net.peers, net.gateway.stats().badFrames], [[], [], 2]);
});
