import assert from "node:assert/strict";
import { formatIpv4Address } from "../../../ipv4/mod.ts";
import { dhcpSettings } from "../../../mod.ts";
import { DhcpMessageType } from "../../../udp/mod.ts";
import { bytes, HOUR_MS, networkTest, text } from "../../support/network.ts";
import { ip, ROUTER } from "../../support/raw_guest.ts";

const { Ack, Decline, Discover, Nak, Release, Request } = DhcpMessageType;
const FIRST = ip("192.168.86.100");
const isolatedTest = (name, body, options) =>
  networkTest(name, { isolate: true, ...options }, body);

/** Which of `guests` get a SYN when the gateway connects to `address`, or to its default guest. */
async function reached(net, guests, address) {
  const controller = new AbortController();
  const target = { hostname: address && formatIpv4Address(address), port: 22 };
  net.gateway.connect(target, { signal: controller.signal }).catch(() => {});
  const results = [];
  for (const guest of guests) results.push((await guest.take()).some(({ tcp }) => tcp));
  controller.abort();
  for (const guest of guests) await guest.take();
  return results;
}

isolatedTest("a connection follows the lease, whoever else claims the address", async (net) => {
  const [early, owner, late] = [net.rawGuest(), net.rawGuest(), net.rawGuest()];
  early.arp(ROUTER, { senderAddress: FIRST });
  assert.equal(await owner.lease(), FIRST);
  late.arp(ROUTER, { senderAddress: FIRST, senderMac: owner.mac });
  assert.deepEqual(await reached(net, [early, owner, late], FIRST), [false, true, false]);
  owner.detach();
  assert.deepEqual(await reached(net, [early], FIRST), [false]);
});

isolatedTest("a guest without a lease keeps the address that it used first", async (net) => {
  const address = ip("192.168.86.50");
  const [thief, owner] = [net.rawGuest({ address }), net.rawGuest({ address })];
  owner.arp(ROUTER);
  thief.arp(ROUTER);
  assert.equal((await thief.dhcp(Request, { requested: address })).type, Nak);
  assert.deepEqual(await reached(net, [thief, owner], address), [false, true]);
});

isolatedTest("no link can make itself the guest that appeared last", async (net) => {
  const guests = [net.rawGuest(), net.rawGuest(), net.rawGuest()];
  const [older, last, unleased] = guests;
  await older.lease();
  await last.lease();
  older.mac += 0x100;
  await older.lease();
  unleased.arp(ROUTER, { senderAddress: ip("192.168.86.7") });
  assert.deepEqual(await reached(net, guests), [false, true, false]);
});

isolatedTest("DHCP in another's name does nothing to its lease", async (net) => {
  const [owner, forger] = [net.rawGuest(), net.rawGuest()];
  const more = { 61: bytes("\0owner") };
  await owner.lease({ more });
  forger.mac = owner.mac;
  await forger.dhcp(Release, { more, clientAddress: FIRST });
  await forger.dhcp(Decline, { more, requested: FIRST });
  assert.equal((await forger.dhcp(Request, { more, requested: FIRST })).type, Nak);
  assert.equal((await forger.dhcp(Request, { more, clientAddress: FIRST })).type, Nak);
  assert.equal(await forger.lease({ more }), FIRST + 1);
  forger.arp(ROUTER, { senderAddress: FIRST });
  assert.deepEqual(await reached(net, [owner, forger], FIRST), [true, false]);
  assert.equal((await owner.dhcp(Request, { more, requested: FIRST })).type, Ack);
});

isolatedTest("a machine that reconnects keeps its address, which no other takes", async (net) => {
  const [idle, owner, busy] = [net.rawGuest(), net.rawGuest(), net.rawGuest()];
  const system = { more: { 61: bytes("\0system") } };
  const addresses = [await owner.lease(), await owner.lease(system)];
  await busy.lease();
  owner.listener.closed();
  for (const thief of [idle, busy]) {
    thief.mac = owner.mac;
    assert.ok(!addresses.includes(await thief.lease()));
  }
  const back = net.rawGuest({ mac: owner.mac });
  assert.deepEqual([await back.lease(), await back.lease(system)], addresses);
});

isolatedTest(
  "a machine that moves to a new link without DHCP takes its lease along",
  async (net) => {
    const old = net.rawGuest();
    await old.lease();
    const moved = net.rawGuest({ mac: old.mac, address: FIRST });
    moved.arp(ROUTER);
    assert.deepEqual(await reached(net, [old, moved], FIRST), [true, false]);
    old.listener.closed();
    assert.deepEqual(await reached(net, [moved], FIRST), [true]);
  },
);

isolatedTest("a link that takes the whole pool gives way to each newcomer", async (net) => {
  const [away, greedy] = [net.rawGuest(), net.rawGuest()];
  const address = await away.lease();
  away.ping(ROUTER);
  away.detach();
  for (let count = 0; count < 4; count++) {
    greedy.mac += 0x100;
    await greedy.lease();
    greedy.ping(ROUTER);
  }
  assert.equal(await greedy.dhcp(Discover, { clientMac: 2 }), undefined);
  const addresses = new Set();
  for (let count = 0; count < 3; count++) addresses.add(await net.rawGuest().lease());
  assert.deepEqual([addresses.size, addresses.has(address)], [3, false]);
}, { firstLease: "192.168.86.250" });

isolatedTest("a fixed address stays with the link that has it", async (net) => {
  const [owner, twin] = [net.rawGuest(), net.rawGuest({ mac: 0x0200_0000_0001 })];
  assert.deepEqual([await owner.lease(), await twin.lease()], [ROUTER + 8, FIRST]);
  owner.detach();
  assert.equal(await twin.lease(), FIRST);
  assert.equal(await net.rawGuest({ mac: owner.mac }).lease(), ROUTER + 8);
}, { dhcp: dhcpSettings({ fixedLeases: { "02:00:00:00:00:01": "192.168.86.9" } }) });

isolatedTest("a restored lease leads only to its own MAC address", async (net) => {
  const [thief, owner] = [net.rawGuest({ address: FIRST }), net.rawGuest({ address: FIRST })];
  thief.arp(ROUTER);
  owner.arp(ROUTER);
  assert.deepEqual(await reached(net, [thief, owner], FIRST), [false, true]);
}, { state: { version: 1, leases: [["02:00:00:00:00:02", "192.168.86.100"]], names: [] } });

for (const isolate of [true, false]) {
  networkTest(`another link stops proxy ARP ${isolate ? "never" : "for a while"}`, {
    isolate,
  }, async (net) => {
    const [guest, other, target] = [net.rawGuest(), net.rawGuest(), ip("10.0.2.2")];
    const isAnswered = async () => {
      await guest.take();
      guest.arp(target);
      return (await guest.take()).length === 1;
    };
    other.arp(ROUTER, { senderAddress: target });
    assert.equal(await isAnswered(), isolate);
    await net.clock.advance(HOUR_MS);
    assert.ok(await isAnswered());
  });
}

isolatedTest("one link cannot fill a script's socket against another", async (net) => {
  const [noisy, quiet] = [net.rawGuest(), net.rawGuest()];
  const socket = net.gateway.listenUdp({ port: 9 });
  for (const word of "abcde") noisy.udp(ROUTER, 9, bytes(word));
  quiet.udp(ROUTER, 9, bytes("!"));
  noisy.udp(ROUTER, 9, bytes("f"));
  socket.close();
  assert.equal((await Array.fromAsync(socket.readable, ({ data }) => text(data))).join(""), "de!f");
}, { limits: { maxBacklog: 4 } });

networkTest("a script's answer goes to the link that asked", { isolate: true }, async (net) => {
  const [owner, forger] = [net.rawGuest(), net.rawGuest()];
  const socket = net.gateway.listenUdp({ port: 9 });
  forger.udp(ROUTER, 9, Uint8Array.of(1), { source: await owner.lease() });
  const { value: datagram } = await socket.readable.getReader().read();
  await socket.send(datagram);
  assert.deepEqual([(await owner.take()).length, (await forger.take()).length], [0, 1]);
});
