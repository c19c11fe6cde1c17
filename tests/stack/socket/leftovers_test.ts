// What a machine leaves behind is kept while there is room, and never crowds out a live one.
import assert from "node:assert/strict";
import { formatIpv4Address } from "../../../ipv4/mod.ts";
import { TcpFlag } from "../../../tcp/mod.ts";
import { bytes, networkTest, pattern } from "../../support/network.ts";
import { OUTSIDE } from "../../support/raw_guest.ts";

const BUDGET = 1 << 20;

/** Uploads to servers that take nothing, until the guest's share is used up. */
async function stallUploads(net, guest) {
  const connections = [];
  for (let next; (next = (await guest.dialMany(1, OUTSIDE, 80))[0]);) {
    net.peers.at(-1).isStalled = true;
    next.send({ payload: bytes("stuck") });
    await guest.take(10);
    connections.push(next);
  }
  return connections;
}

const WAYS_TO_LEAVE = {
  "whose link is gone": (guest) => guest.listener.closed(),
  "that reset its connections minutes ago": async (guest, connections) => {
    for (const connection of connections) connection.send({ flags: TcpFlag.Rst });
    await guest.take(5 * 60_000);
  },
};

for (const [how, leave] of Object.entries(WAYS_TO_LEAVE)) {
  networkTest(`the uploads of a machine ${how} take nothing from the next`, {
    isolate: true,
    limits: { maxMemorySize: BUDGET },
    resolver: () => Promise.resolve(undefined),
  }, async (net) => {
    const modest = net.rawGuest();
    const upload = await modest.dial(OUTSIDE, 80);
    net.peers[0].isStalled = true;
    upload.send({ payload: bytes("little") });
    await leave(modest, [upload]);

    const served = [];
    for (let machine = 0; machine < 4; machine++) {
      const guest = net.rawGuest();
      assert.ok(await guest.lookUp("a.test"));
      const connections = await stallUploads(net, guest);
      served.push([connections.length, connections[0].synAck.window]);
      assert.ok(net.gateway.stats().memoryUsed <= BUDGET);
      await leave(guest, connections);
    }
    assert.deepEqual(served, Array(4).fill(served[0]));
    net.rawGuest().udp(OUTSIDE, 99, pattern(60_000));
    await net.settle();
    assert.deepEqual(net.peers.at(-1).received, [pattern(60_000)]);

    // Those that went were reset, and were no more than the room was needed for.
    const uploads = net.peers.slice(1, -1);
    const kept = uploads.filter(({ isReset }) => !isReset);
    assert.ok(kept.length > served[0][0] && kept.length < uploads.length);
    assert.ok(!net.peers[0].isReset, "a machine that left little lost it to those that left much");
    assert.ok(!uploads.some(({ isEnded }) => isEnded));
  });
}

networkTest("one large leftover gives way before several small ones", {
  limits: { maxMemorySize: 200_000 },
}, async (net) => {
  for (const sizes of [[10, 10], [60_000]]) {
    const guest = net.rawGuest();
    for (const size of sizes) {
      const connection = await guest.dial(OUTSIDE, 80);
      net.peers.at(-1).isStalled = true;
      connection.send({ payload: pattern(size) });
      await net.settle();
    }
    guest.listener.closed();
  }
  await net.rawGuest().dial(OUTSIDE, 80);
  assert.ok(net.peers[3].options.memory.reserve(120_000));
  await net.settle();
  assert.deepEqual(net.peers.map(({ isReset }) => Boolean(isReset)), [false, false, true, false]);
});

networkTest("a fresh drain keeps its place until it is read", {
  limits: { maxConnections: 1 },
}, async (net) => {
  const guest = net.rawGuest();
  const listener = net.gateway.listen({ port: 9, hostname: formatIpv4Address(OUTSIDE) });
  const connection = await guest.dial(OUTSIDE, 9);
  const reader = (await listener.accept()).readable.getReader();
  connection.send({ payload: bytes("slow") });
  connection.send({ flags: TcpFlag.Rst });
  await net.clock.advance(4 * 60_000);
  assert.ok(await guest.isRefused(OUTSIDE, 9));
  assert.deepEqual((await reader.read()).value, bytes("slow"));
  await assert.rejects(reader.read(), { code: "reset" });
  await guest.dial(OUTSIDE, 9);
});

networkTest("a socket that is evicted with bytes unread shows an error, not an end", {
  limits: { maxMemorySize: 60_000 },
}, async (net) => {
  const listener = net.gateway.listen({ port: 9, hostname: formatIpv4Address(OUTSIDE) });
  const gone = net.rawGuest();
  const connection = await gone.dial(OUTSIDE, 9);
  const { readable } = await listener.accept();
  connection.send({ payload: pattern(2000) });
  connection.send({ flags: TcpFlag.Fin | TcpFlag.Ack });
  gone.listener.closed();
  await net.rawGuest().dial(OUTSIDE + 1, 80);
  assert.ok(net.peers[0].options.memory.reserve(30_000));
  await assert.rejects(readable.getReader().read(), { code: "limit" });
});

networkTest("what an upstream keeps for a guest lasts until that guest leaves", {}, async (net) => {
  const [guest, other] = [net.rawGuest(), net.rawGuest()];
  const connections = [];
  for (const one of [guest, guest, other]) connections.push(await one.dial(OUTSIDE, 80));
  guest.mac += 100;
  connections.push(await guest.dial(OUTSIDE, 80));
  const guests = net.peers.map(({ options }) => options.guest);
  assert.deepEqual(guests.map((one) => guests.indexOf(one)), [0, 0, 2, 3]);
  guests[0].memory.reserve(1000);
  for (const connection of connections) connection.send({ flags: TcpFlag.Rst });
  await net.settle();
  assert.equal(net.gateway.stats().memoryUsed, 1000);
  guest.detach();
  assert.deepEqual([net.gateway.stats().memoryUsed, guests[0].memory.reserve(1)], [0, false]);
});
