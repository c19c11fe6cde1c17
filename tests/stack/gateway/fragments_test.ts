import assert from "node:assert/strict";
import { decodeIcmpQuote } from "../../../ipv4/mod.ts";
import { encodeUdp } from "../../../udp/mod.ts";
import { HOUR_MS, networkTest, pattern } from "../../support/network.ts";
import { BROADCAST_MAC, EVERYONE, OUTSIDE, ROUTER } from "../../support/raw_guest.ts";

const DATAGRAM = encodeUdp({ sourcePort: 4000, destinationPort: 7, payload: pattern(100) });
const sendStart = (guest, destination, fields) =>
  guest.ipv4(destination, 17, DATAGRAM.subarray(0, 16), { moreFragments: true, ...fields });

networkTest("an unfinished packet is freed after 30 s, and its sender told", {}, async (net) => {
  const guest = net.rawGuest();
  sendStart(guest, OUTSIDE);
  await net.clock.advance(10_000);
  // None of these is owed an error.
  sendStart(guest, OUTSIDE, { fragmentOffset: 16 });
  sendStart(guest, EVERYONE, { toMac: BROADCAST_MAC });
  guest.ipv4(ROUTER, 1, new Uint8Array(16).fill(3), { moreFragments: true });
  assert.deepEqual(await guest.take(19_999), []);
  const { type, code, payload } = (await guest.one(1)).icmp;
  assert.deepEqual([type, code, decodeIcmpQuote(payload).sourcePort], [11, 1, 4000]);
  assert.ok(net.gateway.stats().memoryUsed > 0);
  assert.deepEqual(await guest.take(10_000), []);
  assert.deepEqual([net.gateway.stats().memoryUsed, net.clock.pendingTimers], [0, 0]);
});

networkTest("fragments outlast a pause, and a whole packet leaves no timer", {}, async (net) => {
  const guest = net.rawGuest();
  sendStart(guest, ROUTER, { id: 9 });
  guest.listener.paused();
  await net.clock.advance(HOUR_MS);
  guest.listener.ready();
  guest.ipv4(ROUTER, 17, DATAGRAM.subarray(16), { id: 9, fragmentOffset: 16 });
  assert.deepEqual((await guest.one()).udp.payload, pattern(100));
  assert.deepEqual([net.gateway.stats().memoryUsed, net.clock.pendingTimers], [0, 0]);
});

networkTest("a flood of fragments leaves room for new packets and connections", {
  limits: { maxMemorySize: 300_000 },
}, async (net) => {
  const guest = net.rawGuest();
  for (let count = 0; count < 60; count++) {
    guest.ipv4(ROUTER, 253, pattern(16_000), { moreFragments: true });
  }
  const { memoryUsed } = net.gateway.stats();
  assert.ok(memoryUsed > 80_000 && memoryUsed <= 120_000, `${memoryUsed}`);
  guest.udp(OUTSIDE, 99, pattern(30_000), { mtu: 1500 });
  await guest.dial(OUTSIDE, 80);
  assert.deepEqual(net.peers[0].received, [pattern(30_000)]);
});

networkTest("the start of a malformed datagram is not held", {}, (net) => {
  net.rawGuest().ipv4(ROUTER, 17, new Uint8Array(16), { moreFragments: true });
  const { badFrames, memoryUsed } = net.gateway.stats();
  assert.deepEqual([badFrames, memoryUsed], [1, 0]);
});

networkTest("a first fragment too short for a UDP header is no internal error", {}, (net) => {
  net.rawGuest().ipv4(ROUTER, 17, new Uint8Array(4), { moreFragments: true });
  assert.deepEqual(net.takeErrors(), []);
});

networkTest("a stranger's fragment in a broadcast frame draws no error", {}, async (net) => {
  const guest = net.rawGuest();
  sendStart(guest, ROUTER, { toMac: BROADCAST_MAC });
  assert.deepEqual(await guest.take(30_000), []);
});
