// A pause is not time.
import assert from "node:assert/strict";
import { TcpFlag } from "../../../tcp/mod.ts";
import { bytes, HOUR_MS, networkTest } from "../../support/network.ts";
import { OUTSIDE, ROUTER } from "../../support/raw_guest.ts";

networkTest("a pause enters no round-trip estimate", {}, async (net) => {
  const guest = net.rawGuest();
  const connection = await guest.dial(OUTSIDE, 80, { sackPermitted: true });
  net.peers[0].output.enqueue(new Uint8Array(3000));
  const frames = await guest.take();
  guest.room = 0;
  await net.clock.advance(HOUR_MS);
  guest.makeRoom(Infinity);
  for (const { tcp } of frames) connection.acknowledge(tcp);
  await guest.take();
  net.peers[0].output.enqueue(bytes("lost"));
  await guest.one();
  assert.equal((await guest.take(300)).length, 1, "it is probed as soon as ever");
  assert.equal(net.gateway.stats().timeouts, 0);
});

networkTest("a link that announces its pause has no timer run against it", {}, async (net) => {
  const guest = net.rawGuest();
  const connection = await guest.dial(OUTSIDE, 80);
  const opening = guest.syn(OUTSIDE, 80);
  net.peers[0].output.enqueue(bytes("in the card"));
  const segments = (await guest.take()).map(({ tcp }) => tcp);
  guest.listener.paused();
  assert.deepEqual([await guest.take(HOUR_MS), net.clock.pendingTimers], [[], 0]);
  guest.listener.ready();
  assert.deepEqual(await guest.take(900), []);
  opening.acknowledge(segments.find(({ flags }) => flags & TcpFlag.Syn));
  connection.acknowledge(segments.find(({ payload }) => payload.length > 0));
  assert.deepEqual([await guest.take(10_000), net.gateway.stats().retransmissions], [[], 0]);
});

networkTest("an idle connection outlasts ten minutes of silence on any link", {}, async (net) => {
  const guest = net.rawGuest();
  await guest.dial(OUTSIDE, 22);
  await guest.take(600_000);
  assert.equal(net.peers[0].isReset, false);
  await guest.take(300_000);
  assert.equal(net.peers[0].isReset, true);
});

networkTest("a link that stops silently is probed only after a sign of life", {}, async (net) => {
  const guest = net.rawGuest();
  guest.link.stopsSilently = true;
  await guest.dial(OUTSIDE, 22);
  assert.deepEqual([await guest.take(48 * HOUR_MS), net.peers[0].isReset], [[], false]);
  guest.arp(ROUTER);
  const probes = (await guest.take(60_000)).filter(({ tcp }) => tcp);
  assert.deepEqual(probes.map(({ tcp }) => tcp.flags), [TcpFlag.Ack]);
});

networkTest("a link that stops silently still has lost segments sent again", {}, async (net) => {
  const guest = net.rawGuest();
  guest.link.stopsSilently = true;
  await guest.dial(OUTSIDE, 22);
  await guest.take(HOUR_MS);
  net.peers[0].output.enqueue(bytes("lost"));
  assert.ok((await guest.take(5000)).length > 1);
});
