// User code may unplug, close or restore from anywhere that the stack calls it.
import assert from "node:assert/strict";
import { encodeDns } from "../../../dns/mod.ts";
import { TcpFlag } from "../../../tcp/mod.ts";
import { bytes, networkTest, never, pattern } from "../../support/network.ts";
import { OUTSIDE, ROUTER } from "../../support/raw_guest.ts";

const QUERY = encodeDns({ questions: [{ name: "a.test", type: "A" }] });
const LIMITS = {
  maxConnections: 2,
  maxHalfOpenConnections: 1,
  maxUdpFlows: 1,
  maxDnsQueries: 1,
  maxFragmentedPackets: 1,
  maxArpEntries: 1,
};

/** Each kind of work, done twice so that it meets its limit. */
const WORK = {
  handshakes: (guest) => guest.syn(OUTSIDE, 80),
  flows: (guest, n) => guest.udp(OUTSIDE, 99 + n, bytes("x")),
  lookups: (guest) => guest.udp(ROUTER, 53, QUERY),
  fragments: (guest, id) => guest.ipv4(ROUTER, 17, pattern(8), { id, moreFragments: true }),
  neighbours: (guest, n) => guest.arp(ROUTER, { senderAddress: ROUTER + 1 + n }),
};
const TEARDOWNS = {
  detach: (_net, guest) => guest.detach(),
  "a link's end": (_net, guest) => guest.listener.closed(),
  close: (net) => net.gateway.close(),
};

for (const [name, tearDown] of Object.entries(TEARDOWNS)) {
  for (const event of ["frame", "neighbor", "limit"]) {
    networkTest(`${name} in a listener of ${event} is done when the frame's call returns`, {
      limits: LIMITS,
      resolver: never,
    }, async (net) => {
      // A gateway can be closed only once.
      for (const work of Object.values(WORK).slice(0, name === "close" ? 1 : undefined)) {
        const guest = net.rawGuest();
        const closedInListener = [];
        const stop = net.gateway.on(event, () => {
          tearDown(net, guest);
          closedInListener.push(guest.isClosed);
        });
        for (const n of [1, 2]) work(guest, n);
        stop();
        assert.deepEqual([closedInListener[0], guest.isClosed], [false, true]);
        await net.settle();
        const { memoryUsed } = net.gateway.stats();
        const left = [net.gateway.connections(), net.gateway.neighbors(), net.clock.pendingTimers];
        assert.deepEqual([...left, memoryUsed], [[], [], 0, 0]);
      }
    });
  }
}

networkTest("a detach in a listener that a timer calls follows at once", {}, async (net) => {
  const guest = net.rawGuest();
  guest.udp(OUTSIDE, 99, bytes("x"));
  net.gateway.on("close", guest.detach);
  await net.clock.advance(180_000);
  assert.ok(guest.isClosed);
});

networkTest("a link that ends inside its own send is detached after it", {}, async (net) => {
  const guest = net.rawGuest();
  await guest.dial(OUTSIDE, 80);
  const closedInSend = [];
  guest.link.send = () => (guest.listener.closed(), closedInSend.push(guest.isClosed), true);
  net.peers[0].output.enqueue(pattern(5000));
  await net.settle();
  assert.deepEqual([new Set(closedInSend), guest.isClosed], [new Set([false]), true]);
  assert.ok(net.peers[0].isReset);
});

networkTest("an upstream may close the gateway from inside a write", {}, async (net) => {
  const guest = net.rawGuest();
  const connection = await guest.dial(OUTSIDE, 80);
  const closedInWrite = [];
  net.peers[0].received.push = () => (net.gateway.close(), closedInWrite.push(guest.isClosed));
  connection.send({ payload: bytes("x") });
  await net.settle();
  assert.deepEqual([closedInWrite, guest.isClosed], [[false], true]);
});

networkTest("a restore in a listener resets the connection that was opening", {}, async (net) => {
  const guest = net.rawGuest();
  net.gateway.on("open", () => net.gateway.restore(net.gateway.save()));
  guest.syn(OUTSIDE, 80);
  assert.ok((await guest.one()).tcp.flags & TcpFlag.Rst);
  assert.deepEqual([net.gateway.connections(), net.peers[0].isReset], [[], true]);
});
