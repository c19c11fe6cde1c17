// Where a guest's IPv6 traffic goes, and how a script reaches the guest.
import assert from "node:assert/strict";
import * as ipv6 from "../../../ipv6/mod.ts";
import { NetworkError, routeUpstream } from "../../../mod.ts";
import { decodeTcpOptions, TcpFlag } from "../../../tcp/mod.ts";
import { bytes, pattern, Peer, readOne, text } from "../../support/network.ts";
import { payloadOf } from "../../support/raw_guest.ts";
import {
  GATEWAY6,
  ip6,
  ipv6Guest,
  ipv6Test,
  OUTSIDE6,
  ROUTER6,
  wrapped,
} from "../../support/raw_ipv6_guest.ts";

const format = ipv6.formatIpv6Address;
const kindOf = ({ icmp }) => [icmp.type, icmp.code];

ipv6Test("TCP reaches the upstream by address, by name and by NAT64", {}, async (net, guest) => {
  const events = [];
  net.gateway.on("open", ({ localAddress, remoteAddress }) => {
    events.push([localAddress.hostname, remoteAddress.hostname]);
  });
  for (const address of [OUTSIDE6, await guest.lookUp("a.test"), wrapped("203.0.113.9")]) {
    await guest.dial(address, 80);
  }
  const names = ["2001:db8::9", "a.test", "203.0.113.9"];
  assert.deepEqual(net.peers.map(({ target }) => target.hostname), names);
  assert.deepEqual(events, names.map((name) => [name, format(guest.address)]));
});

ipv6Test("an address just outside NAT64's prefix is not unwrapped", {}, async (net, guest) => {
  const addresses = [wrapped("0.0.0.0") - 1n, wrapped("255.255.255.255") + 1n];
  for (const address of addresses) await guest.dial(address, 80);
  assert.deepEqual(net.peers.map(({ target }) => ip6(target.hostname)), addresses);
});

ipv6Test("segments fit the MTU, and are offloaded only if the link says so", {}, async (net) => {
  const data = pattern(10_000);
  for (const [offload, offloadIpv6] of [[false, true], [true, false], [true, true]]) {
    const guest = await ipv6Guest(net, { offload, offloadIpv6 });
    const connection = await guest.dial(OUTSIDE6, 80, { mss: 9000 });
    assert.equal(decodeTcpOptions(connection.synAck.options).mss, 1440);
    const peer = net.peers.at(-1);
    peer.output.enqueue(data);
    const frames = await guest.take();
    const isOffloaded = offload && offloadIpv6;
    assert.deepEqual(frames[0].offload, isOffloaded ? { segmentSize: 1440 } : undefined);
    assert.equal(frames[0].tcp.payload.length, isOffloaded ? 10_000 : 1440);
    assert.deepEqual(payloadOf(frames.map(({ tcp }) => tcp)), data);

    connection.send({ payload: bytes("plain, ") }, { padding: 9 });
    connection.send({ payload: bytes("offloaded, ") }, { offload: { segmentSize: 0 } });
    const extensionHeaders = [{ type: 60, data: ipv6.encodeIpv6Options([]) }];
    connection.send({ payload: bytes("behind a header") }, { extensionHeaders });
    connection.send({ payload: bytes(", both") }, {
      extensionHeaders,
      offload: { segmentSize: 0 },
    });
    await net.settle();
    assert.equal(peer.text, "plain, offloaded, behind a header, both");
  }
});

ipv6Test("flows that differ in any word of an address are apart", {}, async (net, guest) => {
  const targets = [0n, 32n, 64n, 96n].map((shift) => OUTSIDE6 ^ 2n << shift);
  for (const target of [...targets, ...targets]) guest.udp(target, 99, bytes(format(target)));
  await net.settle();
  assert.deepEqual(net.peers.map(({ text }) => text), targets.map((to) => format(to).repeat(2)));
  net.peers[3].output.enqueue(bytes("reply"));
  const { ipv6: packet, udp } = await guest.one();
  assert.deepEqual([packet.source, text(udp.payload)], [targets[3], "reply"]);
});

ipv6Test("no spelling of a local or group address reaches the upstream", {}, async (net, guest) => {
  const plain = [
    "::",
    "::1",
    "::ffff:127.0.0.1",
    "::ffff:8.8.8.8",
    "::8.8.8.8",
    "::ffff:0:8.8.8.8",
  ];
  const local = ["fe80::77", "febf::1", "fd67:7769:7265::77"];
  const inner = ["192.168.86.100", "192.168.86.255", "0.0.0.0", "224.0.0.1", "255.255.255.255"];
  const unknownStandIn = wrapped("198.18.7.7");
  for (const address of [...[...plain, ...local].map(ip6), ...inner.map(wrapped), unknownStandIn]) {
    guest.syn(address, 80);
    guest.udp(address, 99, pattern(9));
    guest.ping(address);
    const frames = await guest.take();
    assert.ok(frames.every(({ tcp, icmp }) => tcp?.flags & TcpFlag.Rst || icmp.type === 1));
  }
  guest.address = guest.linkLocal;
  guest.udp(OUTSIDE6, 99, pattern(9));
  guest.syn(OUTSIDE6, 80);
  guest.ping(OUTSIDE6);
  assert.deepEqual((await guest.take()).map(kindOf), [[1, 2], [1, 2], [1, 2]]);
  assert.deepEqual(net.peers, []);
});

const failing = (code) => () => Promise.reject(new NetworkError(code, "No"));
for (const [code, icmpCode] of Object.entries({ refused: 4, blocked: 1, unreachable: 3 })) {
  const upstream = { connect: failing(code), connectUdp: failing(code) };
  ipv6Test(`an upstream's "${code}" becomes an ICMPv6 error`, { upstream }, async (_, guest) => {
    guest.udp(OUTSIDE6, 99, pattern(9));
    const error = await guest.one();
    assert.deepEqual(kindOf(error), [1, icmpCode]);
    assert.deepEqual(ipv6.decodeIcmpv6Quote(error.icmp.payload), {
      source: guest.address,
      destination: OUTSIDE6,
      protocol: 17,
      sourcePort: 4000,
      destinationPort: 99,
    });
    assert.ok(await guest.isRefused(OUTSIDE6, 80));
  });
}

const pinged = [];
ipv6Test("a ping is put to the upstream, unless it is for the gateway", {
  upstream: {
    connect: failing("refused"),
    ping: (
      hostname,
    ) => (pinged.push(hostname), hostname === "a.test" ? Promise.resolve() : failing("blocked")()),
  },
}, async (_, guest) => {
  for (const target of [ROUTER6, GATEWAY6, wrapped("192.168.86.1"), await guest.lookUp("a.test")]) {
    guest.ping(target, pattern(100));
    const { ipv6: packet, icmp } = await guest.one();
    assert.equal(packet.source, target);
    assert.deepEqual(icmp, { type: 129, code: 0, parameter: 0x0007_0009, payload: pattern(100) });
  }
  guest.ping(OUTSIDE6);
  assert.deepEqual(kindOf(await guest.one()), [1, 1]);
  assert.deepEqual(pinged, ["a.test", "2001:db8::9"]);
});

ipv6Test("traceroute finds the gateway and then the destination", {}, async (_, guest) => {
  for (const [hopLimit, source, kind] of [[1, GATEWAY6, [3, 0]], [2, OUTSIDE6, [1, 4]]]) {
    guest.udp(OUTSIDE6, 33_434, pattern(9), { hopLimit });
    const error = await guest.one();
    assert.deepEqual([error.ipv6.source, kindOf(error)], [source, kind]);
  }
});

const routed = [];
const noting = (name) => ({
  connect: (target) => (routed.push(name), Promise.resolve(new Peer(target))),
});
ipv6Test("routes match IPv6 blocks, and wrapped addresses by their IPv4", {
  upstream: routeUpstream([
    { hostname: "2001:db8::/32", upstream: noting("six") },
    { hostname: "203.0.113.0/24", upstream: noting("four") },
  ]),
}, async (_, guest) => {
  await guest.dial(OUTSIDE6, 80);
  await guest.dial(wrapped("203.0.113.9"), 80);
  assert.deepEqual(routed, ["six", "four"]);
});

ipv6Test("a script listens on both families, or at one IPv6 address", {}, async (net, guest) => {
  const answerAs = (name, options) => net.gateway.serve(options, () => new Response(name));
  answerAs("own", {});
  answerAs("named", { hostname: "a.test" });
  answerAs("four", { hostname: "203.0.113.9" });
  answerAs("six", { hostname: "2001:0DB8:0::9" });
  answerAs("on link", { hostname: "fd67:7769:7265::80" });
  const expected = new Map([
    [GATEWAY6, "own"],
    [ROUTER6, "own"],
    [await guest.lookUp("a.test"), "named"],
    [wrapped("203.0.113.9"), "four"],
    [OUTSIDE6, "six"],
    [GATEWAY6 + 0x7fn, "on link"],
  ]);
  for (const [address, name] of expected) {
    const connection = await guest.dial(address, 80);
    connection.send({ payload: bytes("GET / HTTP/1.0\r\n\r\n") });
    assert.ok(text(payloadOf(await connection.drain())).endsWith(`\r\n\r\n${name}`), name);
  }
  assert.ok(await guest.isRefused(OUTSIDE6, 81));
  guest.solicit(GATEWAY6 + 0x7fn);
  assert.equal((await guest.one()).discovery.target, GATEWAY6 + 0x7fn);
  assert.deepEqual(net.peers, []);
  for (const hostname of ["::", "fd67:7769:7265::1", "2001:db8::9", "2001:2::203.0.113.9"]) {
    assert.throws(() => answerAs("again", { hostname }), /is in use/);
  }
  for (const hostname of ["::1", "ff02::1"]) {
    assert.throws(() => answerAs("", { hostname }), TypeError);
  }
});

ipv6Test("a UDP socket answers from the address that the guest knows", {}, async (net, guest) => {
  const sockets = [[GATEWAY6, {}], [ROUTER6, {}], [await guest.lookUp("a.test"), {
    hostname: "a.test",
  }]];
  for (const [address, options] of sockets) {
    using socket = net.gateway.listenUdp({ port: 99, ...options });
    guest.udp(address, 99, bytes("hi"));
    const datagram = await net.run(readOne(socket.readable));
    assert.deepEqual(datagram.address, { hostname: format(guest.address), port: 4000 });
    await net.run(socket.send(datagram));
    assert.equal((await guest.one()).ipv6.source, address);
  }
});

ipv6Test("a UDP socket does not answer from another socket's address", {}, async (net, guest) => {
  using asked = net.gateway.listenUdp({ hostname: "2001:db8::9", port: 99 });
  using own = net.gateway.listenUdp({ port: 99 });
  guest.udp(OUTSIDE6, 99, bytes("hi"));
  await net.run(own.send(await net.run(readOne(asked.readable))));
  assert.equal((await guest.one()).ipv6.source, GATEWAY6);
});

ipv6Test(
  "a UDP socket starts from its own address, and can send to a group",
  {},
  async (net, guest) => {
    const other = await ipv6Guest(net);
    const sources = [["", ROUTER6], ["203.0.113.9", wrapped("203.0.113.9")], [
      "2001:db8::9",
      OUTSIDE6,
    ]];
    for (const [hostname, source] of sources) {
      using socket = net.gateway.listenUdp({ hostname, port: 99 });
      await net.run(socket.send({ data: bytes("hi"), address: { hostname: "ff02::1", port: 9 } }));
      for (const each of [guest, other]) assert.equal((await each.one()).ipv6.source, source);
    }
  },
);

ipv6Test("a wrapped IPv4 broadcast does not reach a socket", {}, async (net, guest) => {
  using socket = net.gateway.listenUdp({ port: 99 });
  for (const address of ["255.255.255.255", "192.168.86.255", "224.0.0.1", "192.168.86.1"]) {
    guest.udp(wrapped(address), 99, bytes(address));
  }
  assert.equal(text((await net.run(readOne(socket.readable))).data), "192.168.86.1");
});

ipv6Test("DHCP's ports lead outside, or to a script that listens there", {}, async (net, guest) => {
  for (const port of [67, 547]) {
    guest.udp(OUTSIDE6, port, bytes("out"));
    using socket = net.gateway.listenUdp({ port });
    guest.udp(GATEWAY6, port, bytes("in"));
    assert.equal(text((await net.run(readOne(socket.readable))).data), "in");
  }
  await net.settle();
  assert.deepEqual(net.peers.map(({ target, text }) => [target.port, text]), [[67, "out"], [
    547,
    "out",
  ]]);
});

ipv6Test("a restore resets connections and keeps names", {}, async (net, guest) => {
  const standIn = await guest.lookUp("a.test");
  await guest.dial(standIn, 80);
  net.gateway.restore(JSON.parse(JSON.stringify(net.gateway.save())));
  assert.ok((await guest.take()).some(({ tcp }) => tcp?.flags & TcpFlag.Rst));
  await guest.dial(standIn, 80);
  assert.deepEqual(net.peers.map(({ target, isReset }) => [target.hostname, isReset]), [
    ["a.test", true],
    ["a.test", false],
  ]);
});

ipv6Test(
  "a stand-in keeps its name while IPv6 uses it",
  { limits: { maxNames: 4 } },
  async (net, guest) => {
    await guest.dial(await guest.lookUp("kept.test"), 80);
    for (let n = 0; n < 10; n++) await guest.dns(`junk${n}.test`);
    assert.ok(net.gateway.save().names.some(([name]) => name === "kept.test"));
  },
);
