// What the gateway says and hears on its link: advertisements, neighbours, DHCPv6 and bad packets.
import assert from "node:assert/strict";
import * as ipv6 from "../../../ipv6/mod.ts";
import { createGateway, createHost, ipv6Support } from "../../../mod.ts";
import { decodeDhcpv6, encodeDhcpv6, encodeUdp } from "../../../udp/mod.ts";
import { hex } from "../../support/codecs.ts";
import { HOUR_MS, networkTest, pattern } from "../../support/network.ts";
import { BROADCAST_MAC, ROUTER_MAC } from "../../support/raw_guest.ts";
import {
  GATEWAY6,
  ip6,
  ipv6Guest,
  ipv6Test,
  OUTSIDE6,
  RawIpv6Guest,
  ROUTER6,
  wrapped,
} from "../../support/raw_ipv6_guest.ts";

const { ALL_NODES, ALL_ROUTERS, formatIpv6Address: format } = ipv6;
const typesOf = (frames) => frames.map(({ icmp }) => icmp.type);
const withOption = (kind, type = 60) => ({
  extensionHeaders: [{ type, data: ipv6.encodeIpv6Options([{ kind, data: hex("0000") }]) }],
});

networkTest("without the option, IPv6 gets no answer and names have no AAAA", {}, async (net) => {
  const guest = new RawIpv6Guest(net.clock, 9);
  net.gateway.attach(guest.link);
  guest.discover(ALL_ROUTERS, { type: 133 });
  guest.solicit(ROUTER6);
  guest.syn(OUTSIDE6, 80);
  assert.deepEqual(await guest.take(HOUR_MS), []);
  assert.deepEqual((await net.rawGuest().dns("a.test", "AAAA")).answers, []);
  assert.equal(net.gateway.ipv6Address, undefined);
  await assert.rejects(net.gateway.connect({ hostname: "fe80::2", port: 1 }), TypeError);
});

Deno.test("the option must come from ipv6Support, and needs an MTU of 1280", () => {
  assert.throws(() => createGateway({ ipv6: true }), /TypeError: ipv6 must be made by ipv6Support/);
  assert.throws(() => createGateway({ ipv6: ipv6Support(), mtu: 1279 }), /RangeError: mtu/);
  assert.throws(() => createHost({ ipv6: ipv6Support(), mtu: 1279 }), /RangeError: mtu/);
});

ipv6Test(
  "a solicitation gets a prefix, a DNS server and NAT64",
  { mtu: 9000 },
  async (net, guest) => {
    guest.discover(ALL_ROUTERS, { type: 133 });
    const { ethernet, ipv6: packet, discovery: { options, ...fixed } } = await guest.one();
    assert.deepEqual([ethernet.destination, packet.source], [guest.mac, ROUTER6]);
    assert.ok(fixed.otherConfiguration && !fixed.managed && fixed.lifetime >= 1800);
    const [{ prefix, length, onLink, autonomous }] = options.prefixes;
    assert.deepEqual([prefix, length, onLink, autonomous], [GATEWAY6 - 1n, 64, true, true]);
    assert.deepEqual([options.mtu, options.sourceMac], [9000, ROUTER_MAC]);
    assert.deepEqual(options.dnsServers[0].addresses.map(format), [net.gateway.ipv6Address]);
    assert.equal(format(options.nat64Prefixes[0].prefix), "2001:2::");

    guest.discover(ALL_ROUTERS, { type: 133 }, { source: 0n });
    assert.equal((await guest.one()).ipv6.destination, ALL_NODES);
  },
);

ipv6Test("advertisements repeat, also after a pause and a restore", {}, async (net, guest) => {
  const hourly = typesOf(await guest.take(HOUR_MS));
  assert.ok(hourly.length >= 6 && hourly.length <= 20 && hourly.every((type) => type === 134));

  guest.room = 0;
  guest.listener.paused();
  await guest.take(24 * HOUR_MS);
  guest.makeRoom(Infinity);
  assert.deepEqual(typesOf(await guest.take()), [134]);

  net.gateway.restore(net.gateway.save());
  assert.deepEqual(typesOf(await guest.take()), [134]);
  guest.detach();
  await net.settle();
  assert.equal(net.clock.pendingTimers, 0);
});

ipv6Test("the gateway answers solicitations for its own addresses alone", {}, async (_, guest) => {
  for (const target of [ROUTER6, GATEWAY6]) {
    guest.solicit(target);
    const flags = { router: true, solicited: true, override: true };
    const expected = { type: 136, target, ...flags, options: { targetMac: ROUTER_MAC } };
    assert.deepEqual((await guest.one()).discovery, expected);
  }
  // These two share the gateway's solicited-node group.
  for (const target of [GATEWAY6 + (1n << 40n), ip6("2001:db8::1"), guest.address]) {
    guest.solicit(target);
    guest.solicit(target, { source: 0n });
  }
  assert.deepEqual(await guest.take(), []);

  guest.solicit(GATEWAY6, { source: 0n });
  const defence = await guest.one();
  assert.deepEqual([defence.ipv6.destination, defence.discovery.solicited], [ALL_NODES, false]);
});

ipv6Test("discovery from beyond the link, or in fragments, is ignored", {}, async (net, guest) => {
  guest.solicit(ROUTER6, { hopLimit: 254 });
  guest.discover(ROUTER6, { type: 135, target: ROUTER6 }, { hopLimit: 254 });
  guest.discover(ALL_ROUTERS, { type: 133 }, { hopLimit: 254 });
  guest.solicit(ROUTER6, { fragment: { id: 1, offset: 0, more: false } });
  assert.deepEqual([await guest.take(), net.gateway.neighbors()], [[], []]);
});

ipv6Test("stateless DHCPv6 names the DNS server, and leases nothing", {}, async (_, guest) => {
  const clientId = { code: 1, data: hex("0003 0001 020000000001") };
  const ask = async (type, ...more) => {
    const request = encodeDhcpv6({ type, xid: 0xabcdef, options: [clientId, ...more] });
    guest.udp(ip6("ff02::1:2"), 547, request, { source: guest.linkLocal, sourcePort: 546 });
    return (await guest.take())[0];
  };
  const { ipv6: packet, udp } = await ask(11);
  assert.deepEqual([packet.source, packet.destination], [ROUTER6, guest.linkLocal]);
  const { type, xid, options: [echoed, serverId, dns] } = decodeDhcpv6(udp.payload);
  assert.deepEqual([udp.destinationPort, type, xid, echoed], [546, 7, 0xabcdef, clientId]);
  assert.deepEqual(serverId, { code: 2, data: hex("0003 0001 525400010203") });
  assert.deepEqual(dns, { code: 23, data: hex(GATEWAY6.toString(16)) });

  assert.ok(await ask(11, serverId));
  assert.equal(await ask(11, { ...clientId, code: 2 }), undefined);
  assert.equal(await ask(11, { code: 3, data: new Uint8Array(12) }), undefined);
  assert.equal(await ask(1), undefined);
  guest.udp(ALL_NODES, 547, encodeDhcpv6({ type: 11, xid: 1, options: [] }));
  assert.deepEqual(await guest.take(), []);
  clientId.data = pattern(131);
  assert.equal(await ask(11), undefined);
});

ipv6Test("DHCPv6 answers at the gateway's addresses, with no client ID", {}, async (_, guest) => {
  for (const address of [GATEWAY6, ROUTER6, wrapped("192.168.86.1")]) {
    guest.udp(address, 547, encodeDhcpv6({ type: 11, xid: 1, options: [] }));
    const { ipv6: packet, udp } = await guest.one();
    assert.deepEqual([packet.source, decodeDhcpv6(udp.payload).type], [address, 7]);
  }
});

ipv6Test("a redirect is ignored, and is not counted as malformed", {}, async (net, guest) => {
  guest.icmp(ROUTER6, { type: 137, payload: new Uint8Array(32) }, { hopLimit: 255 });
  assert.deepEqual([await guest.take(), net.gateway.neighbors()], [[], []]);
  assert.equal(net.gateway.stats().badFrames, 0);
});

ipv6Test("a ping of all routers is answered, if it has a source", {}, async (_, guest) => {
  for (const source of [0n, guest.address]) guest.ping(ALL_ROUTERS, undefined, { source });
  const { icmp, ipv6: packet } = await guest.one();
  assert.deepEqual([icmp.type, packet.destination], [129, guest.address]);
});

ipv6Test("a ping of all nodes is answered, and other groups get no error", {}, async (_, guest) => {
  guest.ping(ALL_NODES, undefined, { source: guest.linkLocal });
  const reply = await guest.one();
  assert.deepEqual([reply.icmp.type, reply.ipv6.source], [129, ROUTER6]);
  for (const group of [ALL_NODES, ip6("ff02::fb"), ip6("ff0e::1")]) {
    guest.udp(group, 5353, pattern(9));
    guest.syn(group, 80);
    guest.ipv6(group, 253, pattern(9));
  }
  guest.ping(ip6("ff02::fb"));
  assert.deepEqual(await guest.take(), []);
});

ipv6Test("a malformed packet is dropped and counted", {}, async (net, guest) => {
  const datagram = { sourcePort: 1, destinationPort: 7, payload: pattern(9) };
  const padding = { type: 60, data: ipv6.encodeIpv6Options([]) };
  const faults = [
    () => guest.ethernet(0x86dd, pattern(39)),
    () => guest.ipv6(GATEWAY6, 17, encodeUdp(datagram)),
    () => guest.ipv6(GATEWAY6, 17, encodeUdp({ ...datagram, checksum: 1 })),
    () => guest.ipv6(GATEWAY6, 6, hex("0001 0050 00000000 00000000 5002 ffff 0001 0000")),
    () => guest.ipv6(GATEWAY6, 58, hex("8000 0001 00000000")),
    () =>
      guest.ipv6(GATEWAY6, 60, hex("3b00 0104 00000000"), {
        extensionHeaders: Array(8).fill(padding),
      }),
    () => guest.ipv6(GATEWAY6, 60, hex("3b00 1e09 00000000")),
    () => guest.ipv6(GATEWAY6, 17, pattern(9), { fragment: { id: 1, offset: 0, more: true } }),
    () =>
      guest.ipv6(GATEWAY6, 0, hex("3b00 0104 00000000"), {
        fragment: { id: 1, offset: 0, more: false },
      }),
    () => guest.discover(ALL_NODES, { type: 136, target: ALL_NODES }),
    () => guest.icmp(ALL_ROUTERS, { type: 133, payload: new Uint8Array(8) }, { hopLimit: 255 }),
  ];
  for (const [index, send] of faults.entries()) {
    send();
    assert.deepEqual([await guest.take(), net.gateway.stats().badFrames], [[], index + 1]);
  }
});

ipv6Test("no packet is taken from a group, loopback or the gateway", {}, async (net, guest) => {
  for (const source of [0n, 1n, ip6("::ffff:10.0.0.1"), ALL_NODES, GATEWAY6, ROUTER6]) {
    guest.address = source;
    guest.ping(GATEWAY6);
    guest.udp(OUTSIDE6, 99, pattern(9));
    guest.syn(OUTSIDE6, 80);
  }
  assert.deepEqual([await guest.take(), net.peers, net.gateway.neighbors()], [[], [], []]);
});

ipv6Test("an unknown option is skipped or refused, as its kind says", {}, async (_, guest) => {
  const outcome = async (fields) => {
    guest.ping(GATEWAY6, undefined, fields);
    return (await guest.take()).map(({ icmp }) => [icmp.type, icmp.code, icmp.parameter]);
  };
  const answered = [[129, 0, 0x0007_0009]];
  assert.deepEqual(await outcome(withOption(0x1e)), answered);
  assert.deepEqual(await outcome(withOption(5, 0)), answered);
  assert.deepEqual(await outcome(withOption(0x5e)), []);
  assert.deepEqual(await outcome(withOption(0x9e)), [[4, 2, 42]]);
  const routing = (left) => ({
    extensionHeaders: [{ type: 43, data: hex(`00 0${left} 00000000`) }],
  });
  assert.deepEqual(await outcome(routing(0)), answered);
  assert.deepEqual(await outcome(routing(1)), [[4, 0, 42]]);
  const second = [...withOption(0x1e).extensionHeaders, ...routing(1).extensionHeaders];
  assert.deepEqual(await outcome({ extensionHeaders: second }), [[4, 0, 50]]);
  const authentication = { extensionHeaders: [{ type: 51, data: new Uint8Array(6) }] };
  assert.deepEqual(await outcome(authentication), [[4, 1, 6]]);

  guest.ipv6(GATEWAY6, 59, pattern(9));
  guest.ipv6(GATEWAY6, 253, pattern(2000), withOption(0x1e));
  const { icmp, bytes } = await guest.one();
  assert.deepEqual([icmp.type, icmp.code, icmp.parameter, bytes.length], [4, 1, 40, 14 + 1280]);
});

ipv6Test("no error answers an error, or a fragment for a group", {}, async (_, guest) => {
  const [error, first] = [{ type: 1, payload: pattern(48) }, { id: 1, offset: 0, more: true }];
  guest.icmp(GATEWAY6, error, withOption(0x9e));
  guest.icmp(GATEWAY6, error, { fragment: first });
  guest.udp(ALL_NODES, 7, pattern(8), { fragment: first });
  assert.ok(typesOf(await guest.take(60_000)).every((type) => type === 134));
});

ipv6Test("a stranger's fragment in a broadcast frame draws no error", {}, async (_, guest) => {
  const fragment = { id: 1, offset: 0, more: true };
  guest.udp(GATEWAY6, 7, pattern(8), { fragment, toMac: BROADCAST_MAC });
  assert.ok(typesOf(await guest.take(60_000)).every((type) => type === 134));
});

ipv6Test("fragments are joined both ways, bounded, and given up after a minute", {
  limits: { maxFragmentedPackets: 2 },
}, async (net, guest) => {
  guest.udp(GATEWAY6, 7, pattern(65_527), { mtu: 1280 });
  const reassembler = new ipv6.Ipv6Reassembler();
  const frames = await guest.take();
  assert.ok(frames.every(({ bytes }) => bytes.length <= 1514));
  const whole = frames.map((frame) => reassembler.receive(frame.ipv6, 0)).at(-1);
  assert.deepEqual(whole.payload.subarray(8), pattern(65_527));

  const idle = net.gateway.stats().memoryUsed;
  const first = (id) => ({ fragment: { id, offset: 0, more: true } });
  for (const id of [1, 2, 3]) guest.udp(GATEWAY6, 7, pattern(1000), first(id));
  assert.equal(net.limitsHit.maxFragmentedPackets, 1);
  assert.ok(net.gateway.stats().memoryUsed > idle + 2000);
  const errors = (await guest.take(60_000)).filter(({ discovery }) => !discovery);
  assert.deepEqual(errors.map(({ icmp }) => [icmp.type, icmp.code]), [[3, 1], [3, 1]]);
  assert.equal(net.gateway.stats().memoryUsed, idle);
});

for (const isolate of [false, true]) {
  ipv6Test(
    `guests hear each other unless isolated: ${isolate}`,
    { isolate },
    async (net, guest) => {
      const other = await ipv6Guest(net);
      guest.solicit(other.address);
      guest.ping(other.address, undefined, { toMac: other.mac });
      assert.deepEqual(typesOf(await other.take()), isolate ? [] : [135, 128]);
      assert.deepEqual(await guest.take(), []);
    },
  );
}
