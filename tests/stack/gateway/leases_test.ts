import assert from "node:assert/strict";
import { createGateway, dhcpSettings } from "../../../mod.ts";
import { DhcpMessageType } from "../../../udp/mod.ts";
import { bytes, HOUR_MS, Network, networkTest } from "../../support/network.ts";
import { ip, OUTSIDE, ROUTER } from "../../support/raw_guest.ts";

const { Ack, Decline, Discover, Nak, Release, Request } = DhcpMessageType;
const FIRST = ip("192.168.86.100");
const LAST = ip("192.168.86.254");
const ONE_ADDRESS = { firstLease: "192.168.86.254" };
const WEEK_MS = 7 * 24 * HOUR_MS;
const as = (id) => ({ more: { 61: bytes(`\0${id}`) } });

networkTest("clients are told apart by their identifiers, which are echoed", {}, async (net) => {
  const guest = net.rawGuest();
  assert.deepEqual([await guest.lease(as("a")), await guest.lease(as("b"))], [FIRST, FIRST + 1]);
  guest.mac++;
  const { yourAddress, options } = await guest.dhcp(Discover, as("a"));
  assert.deepEqual([yourAddress, options.get(61)], [FIRST, bytes("\0a")]);
  assert.equal(await net.rawGuest({ mac: 8 }).lease(as("a")), FIRST + 2, "a clone is another");
});

networkTest("an identifier that is the MAC address is the same as none", {}, async (net) => {
  const guest = net.rawGuest();
  const more = { 61: Uint8Array.of(1, 2, 0, 0, 0, 0, 1) };
  assert.deepEqual([await guest.lease(), await guest.lease({ more })], [FIRST, FIRST]);
  assert.deepEqual(Object.keys(net.gateway.save()), ["version", "leases", "names"]);
});

networkTest("identifiers are saved, and state without them opens too", {}, async (net) => {
  const old = new Network();
  const before = old.rawGuest();
  for (const id of "ab") await before.lease(as(id));
  const state = JSON.parse(JSON.stringify(old.gateway.save()));
  await old.close();
  assert.deepEqual(state.clientIds, [["0061", "192.168.86.100"], ["0062", "192.168.86.101"]]);
  assert.deepEqual(createGateway({ state }).save(), state);

  const guest = net.rawGuest();
  net.gateway.restore(state);
  assert.deepEqual([await guest.lease(as("b")), await guest.lease(as("a"))], [FIRST + 1, FIRST]);
  net.gateway.restore({ version: 1, leases: [["02:00:00:00:00:01", "192.168.86.7"]], names: [] });
  assert.equal(await guest.lease(as("c")), ROUTER + 6);

  for (const clientIds of [7, [7], [["zz", "192.168.86.100"]], [["00", "192.168.86.9"]]]) {
    assert.throws(() => net.gateway.restore({ ...state, clientIds }), /Cannot restore clientIds/);
  }
});

networkTest("a flood of clients on a link pushes out no lease that is in use", {
  limits: { maxLeases: 4 },
}, async (net) => {
  const guest = net.rawGuest();
  await guest.lease();
  guest.ping(ROUTER);
  await net.clock.advance(HOUR_MS);
  for (let clientMac = 2; clientMac < 800; clientMac += 2) {
    const requested = (await guest.dhcp(Discover, { clientMac })).yourAddress;
    assert.notEqual(requested, FIRST);
    if (clientMac % 4) {
      assert.equal((await guest.dhcp(Request, { clientMac, requested })).type, Ack);
    }
  }
  const { leases } = net.gateway.save();
  assert.ok(leases.length <= 4 && leases[0][1] === "192.168.86.100", `${leases}`);
});

networkTest("a guest that restarts with a new MAC address each time is served", {}, async (net) => {
  const guest = net.rawGuest();
  for (let count = 0; count < 400; count++, guest.mac++) {
    await guest.lease();
    guest.ping(ROUTER);
    await guest.take(10_000);
  }
  assert.equal(net.gateway.save().leases.length, 64);
});

const WAYS_TO_END = {
  "is released": (guest) => guest.dhcp(Release, { clientAddress: LAST }),
  "runs out": (guest) => guest.take(WEEK_MS),
  "loses its link": (guest) => guest.detach(),
};
for (const [name, end] of Object.entries(WAYS_TO_END)) {
  networkTest(
    `the last address goes to another once its lease ${name}`,
    ONE_ADDRESS,
    async (net) => {
      const [guest, other] = [net.rawGuest(), net.rawGuest()];
      await guest.lease();
      await guest.dhcp(Release, { clientAddress: FIRST });
      await guest.dhcp(Decline, { requested: FIRST });
      assert.equal(await other.dhcp(Discover), undefined);
      await end(guest);
      assert.equal(await other.lease(), LAST);
    },
  );
}

networkTest("an offer that is not taken up lapses", ONE_ADDRESS, async (net) => {
  const [guest, other] = [net.rawGuest(), net.rawGuest()];
  await guest.dhcp(Discover);
  assert.equal(await other.dhcp(Discover), undefined);
  await net.clock.advance(60_000);
  assert.equal((await other.dhcp(Discover)).yourAddress, LAST);
  await other.dhcp(Request, { requested: OUTSIDE, server: OUTSIDE });
  assert.equal(await guest.lease(), LAST);
});

networkTest("a lease does not run out during a pause", ONE_ADDRESS, async (net) => {
  const [guest, other] = [net.rawGuest(), net.rawGuest()];
  await guest.lease();
  guest.listener.paused();
  await net.clock.advance(2 * WEEK_MS);
  assert.equal(await other.dhcp(Discover), undefined);
});

networkTest("the lease of a link that is gone is kept for a week", {}, async (net) => {
  const guest = net.rawGuest();
  await guest.lease();
  guest.detach();
  await net.clock.advance(WEEK_MS - 1);
  assert.equal(net.gateway.save().leases.length, 1);
  await net.clock.advance(1);
  assert.deepEqual(net.gateway.save().leases, []);
});

networkTest("links that come and go leave a bounded number of leases", {
  address: "10.0.0.1",
  netmask: "255.0.0.0",
}, async (net) => {
  for (let count = 0; count < 4200; count++) {
    const guest = net.rawGuest();
    const asking = guest.dhcp(Request, { requested: ip("10.1.0.0") + count });
    guest.detach();
    await asking;
  }
  assert.equal(net.gateway.save().leases.length, 4096);
});

networkTest("a fixed address goes to its machine, and to no other", {
  dhcp: dhcpSettings({ fixedLeases: { "02:00:00:00:00:02": "192.168.86.100" } }),
}, async (net) => {
  const [other, owner] = [net.rawGuest(), net.rawGuest()];
  assert.equal((await other.dhcp(Request, { requested: FIRST })).type, Nak);
  assert.equal(await other.lease(), FIRST + 1);
  assert.equal((await owner.dhcp(Request, { requested: FIRST + 5 })).type, Nak);
  assert.deepEqual([await owner.lease(), await owner.lease(as("a"))], [FIRST, FIRST]);
});

networkTest("a relay agent gets the reply, and a group address none", {}, async (net) => {
  const guest = net.rawGuest();
  const relayed = { clientMac: 2, relayAddress: FIRST + 9, hops: 1 };
  const { ethernet, ipv4, udp, hops } = await guest.dhcp(Discover, relayed);
  const route = [ethernet.destination, ipv4.destination, udp.destinationPort, hops];
  assert.deepEqual(route, [guest.mac, FIRST + 9, 67, 0]);
  assert.ok((await guest.dhcp(Request, { ...relayed, requested: OUTSIDE })).broadcast);
  assert.equal(await guest.dhcp(Discover, { clientMac: 0xffff_ffff_ffff }), undefined);
});

networkTest("a BOOTP machine gets its address back", {}, async (net) => {
  const [other, machine] = [net.rawGuest(), net.rawGuest()];
  await other.lease();
  const { yourAddress } = await machine.dhcp();
  machine.detach();
  await net.clock.advance(HOUR_MS);
  net.gateway.restore(net.gateway.save());
  assert.equal(await net.rawGuest().lease(), FIRST + 2);
  assert.equal((await net.rawGuest({ mac: machine.mac }).dhcp()).yourAddress, yourAddress);
});

networkTest("a card that asks under a new identifier is served by a full pool", {
  ...ONE_ADDRESS,
}, async (net) => {
  const guest = net.rawGuest();
  await guest.lease();
  guest.ping(ROUTER);
  assert.equal(await guest.dhcp(Discover, as("system")), undefined, "the firmware is still live");
  await net.clock.advance(60_000);
  assert.equal(await guest.dhcp(Discover, { clientMac: 2 }), undefined, "another card must wait");
  assert.equal(await guest.lease(as("system")), LAST);
});

networkTest("each kind of reply has the fields of RFC 2131, table 3", {}, async (net) => {
  const guest = net.rawGuest();
  const fieldsOf = (reply) => [reply.clientAddress, reply.serverAddress, reply.broadcast];
  const offer = await guest.dhcp(Discover, { relayAddress: OUTSIDE });
  assert.deepEqual(fieldsOf(offer), [0, ROUTER, false]);
  assert.deepEqual([28, 42].map((code) => offer.options.get(code).join(".")), [
    "192.168.86.255",
    "192.168.86.1",
  ]);
  assert.deepEqual(fieldsOf(await guest.dhcp(Request, { requested: OUTSIDE })), [0, 0, false]);

  const clientAddress = await guest.lease();
  const renewal = await guest.dhcp(Request, { clientAddress, broadcast: true });
  assert.deepEqual(fieldsOf(renewal), [clientAddress, ROUTER, true]);
  const inform = await guest.dhcp(DhcpMessageType.Inform, { clientAddress });
  assert.deepEqual([renewal, inform].map(({ ipv4 }) => ipv4.destination), [FIRST, FIRST]);
  assert.deepEqual(net.gateway.neighbors().map(({ address }) => address), ["192.168.86.100"]);
});
