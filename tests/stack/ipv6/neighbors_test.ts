// What the gateway remembers of its guests' IPv6 addresses, and which guest it then calls.
import assert from "node:assert/strict";
import * as ipv6 from "../../../ipv6/mod.ts";
import { TcpFlag } from "../../../tcp/mod.ts";
import { pattern } from "../../support/network.ts";
import { ip, OUTSIDE } from "../../support/raw_guest.ts";
import {
  GATEWAY6,
  ipv6Guest,
  ipv6Test,
  OUTSIDE6,
  ROUTER6,
  wrapped,
} from "../../support/raw_ipv6_guest.ts";

const format = ipv6.formatIpv6Address;
const addressesOf = ({ gateway }) => gateway.neighbors().map(({ address }) => address);

ipv6Test("a guest is known from its first SYN, datagram or fragment", {}, (net, guest) => {
  const firstPackets = [
    () => guest.syn(OUTSIDE6, 80),
    () => guest.udp(OUTSIDE6, 99, pattern(9)),
    () => guest.udp(OUTSIDE6, 99, pattern(8), { fragment: { id: 1, offset: 0, more: true } }),
  ];
  for (const send of firstPackets) {
    guest.address++;
    send();
    assert.equal(addressesOf(net).at(-1), format(guest.address));
  }
});

ipv6Test("no guest can be the gateway, a wrapped address or a group of cards", {}, (net, guest) => {
  for (const target of [0n, 1n, GATEWAY6, ROUTER6, wrapped("192.168.86.100")]) {
    guest.discover(ipv6.ALL_NODES, { type: 136, target });
    guest.solicit(target, { source: 0n });
  }
  const options = { targetMac: 0x3333_0000_0001 };
  guest.discover(ipv6.ALL_NODES, { type: 136, target: guest.address, options });
  guest.discover(ipv6.ALL_ROUTERS, { type: 133, options: { sourceMac: 0x3333_0000_0001 } });
  assert.deepEqual(addressesOf(net), []);
});

ipv6Test("neighbours are reported and bounded", {
  limits: { maxArpEntries: 4 },
}, async (net, guest) => {
  const seen = [];
  net.gateway.on("neighbor", ({ address }) => seen.push(address));
  for (let n = 1n; n <= 20n; n++) {
    guest.ping(GATEWAY6, undefined, { source: OUTSIDE6 + (n << 64n) });
  }
  assert.equal((await guest.take()).length, 20);
  assert.deepEqual([seen.length, seen[0]], [20, "2001:db8:0:1::9"]);
  assert.deepEqual(net.gateway.neighbors().map(({ address }) => address), seen.slice(-4));
  assert.equal(net.limitsHit.maxArpEntries, 16);
});

ipv6Test("a flood of addresses is charged, and evicts only its own link's", {
  limits: { maxMemorySize: 256 << 10, maxArpEntries: 10_000 },
}, async (net, flooder) => {
  const other = await ipv6Guest(net);
  other.ping(GATEWAY6);
  for (let n = 1n; n <= 1000n; n++) {
    flooder.ping(GATEWAY6, undefined, { source: OUTSIDE6 + n });
    flooder.solicit(OUTSIDE6 + (n << 64n), { source: 0n });
  }
  const known = addressesOf(net);
  assert.ok(known.length > 100 && known.length < 300, `${known.length} neighbours`);
  assert.ok(known.includes(format(OUTSIDE6 + 1000n)) && known.includes(format(other.address)));
  assert.ok(net.gateway.stats().memoryUsed > 64 << 10);
  await other.take();
  await other.dial(OUTSIDE6, 80);
});

ipv6Test("a restore drops fragments, and asks for each guest again", {}, async (net, guest) => {
  guest.udp(GATEWAY6, 7, pattern(1000), { fragment: { id: 1, offset: 0, more: true } });
  net.gateway.restore(net.gateway.save());
  await guest.take();
  assert.equal(net.gateway.stats().memoryUsed, 0);
  net.gateway.connect({ hostname: format(guest.address), port: 22 }).catch(() => {});
  assert.equal((await guest.one()).discovery.target, guest.address);
});

/** The destination of the SYN that a call to `target` brings `guest`. */
async function called({ gateway }, guest, target) {
  gateway.connect({ port: 22, ...target }).catch(() => {});
  const syn = (await guest.take()).find(({ tcp }) => tcp);
  return (syn?.ipv6 ?? syn?.ipv4)?.destination;
}

ipv6Test("a call finds its guest by neighbour discovery", {}, async (net, guest) => {
  const call = net.gateway.connect({ hostname: format(guest.address), port: 22 });
  const { ipv6: packet, discovery: { target } } = await guest.one();
  assert.deepEqual([packet.destination, target], [
    ipv6.solicitedNodeAddress(target),
    guest.address,
  ]);
  const answer = { type: 136, target, solicited: true, options: { targetMac: guest.mac } };
  guest.discover(packet.source, answer);
  const { ipv6: { source }, tcp, ethernet } = await guest.one();
  assert.deepEqual([source, ethernet.destination], [GATEWAY6, guest.mac]);

  const syn = { source, destination: target, protocol: 6, payload: ethernet.payload.subarray(40) };
  assert.equal(tcp.flags, TcpFlag.Syn);
  guest.icmp(source, ipv6.createIcmpv6Error(syn, { type: 1, code: 4 }));
  await assert.rejects(net.run(call), { code: "refused" });
  const nobody = net.gateway.connect({ hostname: "fd67:7769:7265::dead", port: 22 });
  await assert.rejects(net.run(nobody), { code: "unreachable", message: /fd67:7769:7265::dead/ });
});

ipv6Test(
  "a call with no hostname prefers IPv4, and then a global address",
  {},
  async (net, guest) => {
    guest.discover(ipv6.ALL_ROUTERS, { type: 133 });
    assert.equal(await called(net, guest), guest.linkLocal);
    guest.ping(GATEWAY6);
    guest.solicit(ROUTER6);
    assert.equal(await called(net, guest), guest.address);
    guest.arp(OUTSIDE, { senderAddress: ip("192.168.86.7") });
    guest.ping(GATEWAY6, undefined, { source: guest.address + 1n });
    assert.equal(await called(net, guest), ip("192.168.86.7"));
  },
);

ipv6Test("a guest with only link-local addresses is called at its last", {}, async (net, guest) => {
  for (const source of [guest.linkLocal, guest.linkLocal + 1n]) guest.solicit(ROUTER6, { source });
  assert.equal(await called(net, guest), guest.linkLocal + 1n);
});

ipv6Test(
  "a call with no guest, or to a group with no link, is unreachable",
  {},
  async (net, guest) => {
    await assert.rejects(net.run(net.gateway.connect({ port: 22 })), { code: "unreachable" });
    guest.detach();
    await assert.rejects(net.gateway.connectUdp({ hostname: "ff02::1", port: 9 }), /No link/);
  },
);

ipv6Test("only 'unreachable', sent to the gateway itself, ends a call", {}, async (net, guest) => {
  guest.ping(GATEWAY6);
  await guest.take();
  const call = assert.rejects(net.gateway.connect({ port: 22 }), { code: "refused" });
  const { ipv6: syn } = await guest.one();
  guest.icmp(GATEWAY6, ipv6.createIcmpv6Error(syn, { type: 3, code: 0 }));
  guest.icmp(ipv6.ALL_NODES, ipv6.createIcmpv6Error(syn, { type: 1, code: 3 }));
  guest.icmp(GATEWAY6, ipv6.createIcmpv6Error(syn, { type: 1, code: 4 }));
  await call;
});

ipv6Test("a guest that has only tested its address is called there", {}, async (net, guest) => {
  guest.discover(ipv6.ALL_ROUTERS, { type: 133 });
  await guest.take();
  guest.solicit(guest.address, { source: 0n });
  net.gateway.connect({ port: 22 }).catch(() => {});
  assert.equal((await guest.one()).discovery.target, guest.address);
});

ipv6Test(
  "under isolate, the first link to use an address keeps it",
  { isolate: true },
  async (net, guest) => {
    const thief = await ipv6Guest(net, { address: guest.address, mac: guest.mac });
    const target = { hostname: format(guest.address) };
    guest.ping(GATEWAY6);
    thief.ping(GATEWAY6);
    thief.discover(ipv6.ALL_NODES, { type: 136, target: guest.address, override: true });
    await thief.take();
    assert.equal(await called(net, guest, target), guest.address);
    assert.deepEqual(await thief.take(), []);
    guest.detach();
    assert.equal(await called(net, thief, target), guest.address);
  },
);

ipv6Test(
  "under isolate, to test an address is to use it",
  { isolate: true },
  async (net, guest) => {
    const thief = await ipv6Guest(net, { address: guest.address });
    guest.solicit(guest.address, { source: 0n });
    thief.ping(GATEWAY6);
    await thief.take();
    net.gateway.connect({ hostname: format(guest.address), port: 22 }).catch(() => {});
    assert.equal((await guest.one()).discovery.target, guest.address);
    assert.deepEqual(await thief.take(), []);
  },
);

ipv6Test(
  "a machine that tests an address in use does not get its calls",
  {},
  async (net, guest) => {
    const [target, ownMac] = [{ hostname: format(guest.address), port: 22 }, guest.mac];
    const late = await ipv6Guest(net);
    const synsOf = async (to) => (await to.take()).filter(({ tcp }) => tcp);
    net.gateway.connect(target).catch(() => {});
    await net.settle();
    late.solicit(guest.address, { source: 0n });
    assert.deepEqual(await synsOf(late), []);
    guest.ping(GATEWAY6);
    assert.equal((await synsOf(guest)).length, 1);

    guest.mac += 0x1000; // another machine behind the same link
    guest.solicit(guest.address, { source: 0n });
    net.gateway.connect(target).catch(() => {});
    assert.deepEqual((await synsOf(guest)).map(({ ethernet }) => ethernet.destination), [ownMac]);
  },
);

for (const isolate of [false, true]) {
  ipv6Test(
    `only on a LAN can a link make itself the last: isolate ${isolate}`,
    { isolate },
    async (net, first) => {
      const second = await ipv6Guest(net);
      first.ping(GATEWAY6);
      second.ping(GATEWAY6);
      first.mac += 0x1000;
      first.ping(GATEWAY6);
      const [last, other] = isolate ? [second, first] : [first, second];
      assert.equal(await called(net, last), last.address);
      last.detach();
      assert.equal(await called(net, other), other.address);
    },
  );
}

ipv6Test(
  "under isolate, an address stays kept when a rival leaves",
  { isolate: true },
  async (net, guest) => {
    const { address } = guest;
    const [leaver, rival] = [await ipv6Guest(net, { address }), await ipv6Guest(net, { address })];
    for (const each of [guest, leaver]) each.ping(GATEWAY6);
    leaver.detach();
    rival.ping(GATEWAY6);
    assert.equal(await called(net, guest, { hostname: format(address) }), address);
  },
);
