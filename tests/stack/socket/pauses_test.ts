// A pause is not time.
import assert from "node:assert/strict";
import { TcpFlag } from "../../../tcp/mod.ts";
import { bytes, HOUR_MS, networkTest } from "../../support/network.ts";
import { OUTSIDE } from "../../support/raw_guest.ts";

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
