// Who may have which address, and whose lease gives way. One rule to a test.

import assert from "node:assert/strict";
import { formatIpv4Address } from "../../../ipv4/mod.ts";
import { createGateway, dhcpSettings } from "../../../mod.ts";
import { DhcpMessageType } from "../../../udp/mod.ts";
import { bytes, HOUR_MS, networkTest } from "../../support/network.ts";
import { ip, OUTSIDE, ROUTER } from "../../support/raw_guest.ts";

const { Ack, Decline, Discover, Inform, Nak, Release, Request } = DhcpMessageType;
const FIRST = ip("192.168.86.100");
const LAST = ip("192.168.86.254");
const WEEK_MS = 7 * 24 * HOUR_MS;
const as = (id) => ({ more: { 61: bytes(`\0${id}`) } });
const poolOf = (size) => ({ firstLease: formatIpv4Address(LAST + 1 - size) });
const offerTo = async (guest, fields) => (await guest.dhcp(Discover, fields))?.yourAddress;
const answerTo = async (guest, fields) => (await guest.dhcp(Request, fields)).type;
const leased = (net) => net.gateway.save().leases.map(([, address]) => ip(address)).sort();

/** Leases an address for a card behind the guest's link, and uses it. */
async function use(guest, mac) {
  guest.mac = mac;
  await guest.lease();
  guest.ping(ROUTER);
  return guest.address;
}

Deno.test("the pool and fixed leases must lie on the subnet's free addresses", () => {
  for (const address of ["192.168.86.0", "192.168.86.1", "192.168.86.255", "10.0.0.5"]) {
    const dhcp = dhcpSettings({ fixedLeases: { "02:00:00:00:00:01": address } });
    assert.throws(() => createGateway({ dhcp }), /fixedLeases/);
    assert.throws(() => createGateway({ firstLease: address }), /firstLease/);
  }
});

networkTest("a wish is granted only if the address is free", {}, async (net) => {
  const [owner, other] = [net.rawGuest(), net.rawGuest()];
  await owner.lease();
  assert.equal(await offerTo(other, { requested: FIRST }), FIRST + 1);
  assert.equal(await offerTo(net.rawGuest(), { requested: FIRST + 9 }), FIRST + 9);
});

networkTest("asking again keeps a lease, but does not undo its release", {}, async (net) => {
  const guest = net.rawGuest();
  await guest.lease();
  await guest.dhcp(Discover);
  await guest.dhcp(Request, { requested: OUTSIDE, server: OUTSIDE });
  assert.deepEqual(leased(net), [FIRST]);
  await guest.dhcp(Release, {});
  await guest.dhcp(Discover);
  assert.deepEqual(leased(net), [], "it is only an offer now");
});

networkTest("only a request, a release or a decline changes a lease", {}, async (net) => {
  const guest = net.rawGuest();
  await guest.lease();
  assert.equal(await guest.dhcp(Inform), undefined, "there is no address to answer to");
  for (const type of [Inform, Ack]) await guest.dhcp(type, { clientAddress: FIRST });
  assert.equal(await guest.dhcp(Ack, { clientAddress: FIRST }), undefined);
  guest.arp(ROUTER, { senderMac: 2 });
  assert.equal(await answerTo(guest, { requested: FIRST }), Ack);
});

networkTest(
  "a released lease outlives its link, and an offer or a decline not",
  {},
  async (net) => {
    const guests = [net.rawGuest(), net.rawGuest(), net.rawGuest()];
    await guests[0].dhcp(Release, { clientAddress: await guests[0].lease() });
    await guests[1].dhcp(Decline, { requested: await guests[1].lease() });
    await guests[2].dhcp(Discover);
    for (const guest of guests) guest.detach();
    assert.deepEqual(leased(net), [FIRST]);
    for (const requested of [FIRST + 1, FIRST + 2]) {
      assert.equal(await offerTo(net.rawGuest(), { requested }), requested);
    }
  },
);

networkTest("a client comes back by its identifier, whatever its card", {}, async (net) => {
  const old = net.rawGuest();
  await old.lease(as("a"));
  old.detach();
  assert.equal(await net.rawGuest({ mac: old.mac }).lease(as("b")), FIRST + 1);
  assert.equal(await net.rawGuest().lease(as("a")), FIRST);
});

networkTest("a client that changes its card is not hindered by the old one", {}, async (net) => {
  const guest = net.rawGuest();
  await guest.lease(as("a"));
  await guest.dhcp(Release, { ...as("a"), clientAddress: FIRST });
  guest.mac += 0x100;
  assert.equal(await guest.lease(as("a")), FIRST);
});

networkTest("on a LAN, a card takes its lease to another link", {}, async (net) => {
  const old = net.rawGuest();
  await old.lease();
  assert.equal(await net.rawGuest({ mac: old.mac }).lease(), FIRST);
});

networkTest("a vacant lease does not come back once its week is over", {}, async (net) => {
  const old = net.rawGuest();
  await old.lease();
  old.detach();
  await net.clock.advance(WEEK_MS);
  assert.equal(await net.rawGuest({ mac: old.mac }).lease(), FIRST + 1);
});

for (
  const [name, leave] of Object.entries({
    released: (guest) => guest.dhcp(Release, { clientAddress: FIRST }),
    left: (guest) => guest.detach(),
  })
) {
  networkTest(`an address that was ${name} is lost to a machine that uses it`, {}, async (net) => {
    const [guest, squatter] = [net.rawGuest(), net.rawGuest({ address: FIRST })];
    await guest.lease();
    await leave(guest);
    squatter.arp(ROUTER);
    assert.equal(await net.rawGuest({ mac: guest.mac }).lease(), FIRST + 1);
  });
}

networkTest("another's address goes only to a renewal, as from a snapshot", {}, async (net) => {
  const state = { version: 1, leases: [["02:00:00:00:00:77", "192.168.86.100"]], names: [] };
  net.gateway.restore(state);
  const guest = net.rawGuest();
  assert.equal(await answerTo(guest, { requested: FIRST }), Nak);
  assert.equal(await answerTo(guest, { clientAddress: FIRST }), Ack);
});

networkTest("an isolated link's claim does not keep an address from the pool", {
  isolate: true,
}, async (net) => {
  net.rawGuest({ address: FIRST + 7 }).arp(ROUTER);
  assert.equal(await answerTo(net.rawGuest(), { requested: FIRST + 7 }), Ack);
  assert.equal(await answerTo(net.rawGuest(), { requested: FIRST - 7 }), Ack);
});

networkTest("restoring leaves a lease on its link only if it is the same", {
  isolate: true,
}, async (net) => {
  const owner = net.rawGuest();
  await owner.lease(as("a"));
  const state = net.gateway.save();
  net.gateway.restore(state);
  assert.equal(await answerTo(net.rawGuest(), { ...as("a"), clientAddress: FIRST }), Nak);
  const others = [
    { ...state, leases: [["02:00:00:00:00:77", "192.168.86.100"]] },
    { ...state, clientIds: [["0062", "192.168.86.100"]] },
  ];
  for (const other of others) {
    net.gateway.restore(state);
    await owner.lease(as("a"));
    net.gateway.restore(other);
    assert.deepEqual(net.gateway.save(), other);
  }
  net.gateway.restore({ version: 1, leases: [], names: [] });
  assert.deepEqual([leased(net), await owner.lease(as("a"))], [[], FIRST + 1]);
});

networkTest("twins get back the addresses that they ask for", { isolate: true }, async (net) => {
  const twins = [net.rawGuest({ mac: 2 }), net.rawGuest({ mac: 2 })];
  for (const twin of twins) await twin.lease();
  for (const twin of twins) twin.detach();
  for (const requested of [FIRST, FIRST + 1]) {
    assert.equal(await answerTo(net.rawGuest({ mac: 2 }), { requested }), Ack);
  }
});

networkTest("a silent guest's address is the last free one to go", poolOf(2), async (net) => {
  net.rawGuest({ address: LAST - 1 }).arp(ROUTER);
  await net.clock.advance(HOUR_MS);
  assert.deepEqual([await net.rawGuest().lease(), await net.rawGuest().lease()], [LAST, LAST - 1]);
});

networkTest("an empty pool takes nothing from below it, or from a user", poolOf(1), async (net) => {
  const [below, inside] = [net.rawGuest(), net.rawGuest()];
  await below.dhcp(Request, { requested: FIRST });
  await inside.lease();
  for (const guest of [below, inside]) guest.detach();
  net.rawGuest({ address: LAST }).arp(ROUTER);
  assert.equal(await offerTo(net.rawGuest()), undefined);
  assert.deepEqual(net.gateway.stats().limitsHit, { maxLeases: 1 });
});

networkTest("a link at its limit gives up the lapsed, offered, unused, then idle", {
  limits: { maxLeases: 5 },
}, async (net) => {
  const guest = net.rawGuest();
  const idle = await use(guest, 2);
  await net.clock.advance(60_000);
  const live = await use(guest, 4);
  const unused = await guest.lease({ clientMac: 6 });
  const offered = await offerTo(guest, { clientMac: 8 });
  const lapsed = await guest.lease({ clientMac: 10 });
  await guest.dhcp(Release, { clientMac: 10, clientAddress: lapsed });
  const other = net.rawGuest();
  const isFree = async (requested) =>
    await offerTo(other, { requested, clientMac: 0x200 }) === requested;
  guest.mac = 12;
  for (const address of [lapsed, offered, unused, idle]) {
    // A renewal counts as a use.
    guest.mac += 2;
    assert.equal(await answerTo(guest, { clientAddress: LAST - guest.mac }), Ack);
    assert.equal(leased(net).includes(address), false);
    if (address === offered) assert.ok(await isFree(address));
  }
  assert.equal(await offerTo(guest, { clientMac: 0x100 }), undefined);
  assert.equal(await answerTo(guest, { clientMac: 0x100, requested: LAST }), Nak);
  assert.ok(leased(net).includes(live));
  assert.equal(net.gateway.stats().limitsHit.maxLeases, 6);
});

networkTest("a link at its limit can still renew, and change cards", {
  limits: { maxLeases: 1 },
}, async (net) => {
  const guest = net.rawGuest();
  await use(guest, 2);
  assert.equal(await answerTo(guest, { requested: FIRST }), Ack);
  assert.equal(await offerTo(guest, { clientMac: 4 }), undefined, "the lease is still in use");
  guest.mac = 4;
  assert.equal(await answerTo(guest, { clientAddress: FIRST }), Ack);
  assert.equal(await answerTo(guest, { requested: FIRST + 9 }), Ack);
  assert.deepEqual(leased(net), [FIRST + 9]);
});

networkTest(
  "on a LAN, a greedy link gives up only what it does not use",
  poolOf(3),
  async (net) => {
    const greedy = net.rawGuest();
    await use(greedy, 2);
    await use(greedy, 4);
    const unused = await greedy.lease({ clientMac: 6 });
    assert.equal(await net.rawGuest().lease(), unused);
    assert.equal(await offerTo(net.rawGuest()), undefined);
  },
);

networkTest(
  "the link that holds most gives way first",
  { isolate: true, ...poolOf(5) },
  async (net) => {
    const [modest, greedy] = [net.rawGuest(), net.rawGuest()];
    for (const mac of [2, 4]) await use(modest, mac);
    for (const mac of [2, 4, 6]) await use(greedy, mac);
    assert.equal(await net.rawGuest().lease(), LAST - 2);
  },
);

for (const isolate of [false, true]) {
  networkTest(`a second client gets an absent guest's address ${isolate ? "only " : ""}on a LAN`, {
    isolate,
    ...poolOf(4),
  }, async (net) => {
    for (let count = 0; count < 3; count++) {
      const away = net.rawGuest();
      await away.lease();
      away.detach();
    }
    const guest = net.rawGuest();
    await use(guest, 2);
    assert.equal(await offerTo(guest, { clientMac: 4 }), isolate ? undefined : LAST - 3);
    assert.equal(await net.rawGuest().lease(), LAST - 3);
  });
}

networkTest("an empty pool lets a link reuse its own offer", poolOf(1), async (net) => {
  const guest = net.rawGuest();
  assert.deepEqual([await offerTo(guest), await offerTo(guest, { clientMac: 2 })], [LAST, LAST]);
});
