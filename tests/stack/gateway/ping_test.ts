// Pings of outside addresses, where the upstream says whether they are answered.
import assert from "node:assert/strict";
import { NetworkError } from "../../../mod.ts";
import { networkTest, never, pattern } from "../../support/network.ts";
import { OUTSIDE, ROUTER } from "../../support/raw_guest.ts";

function pingTest(name, answer, body) {
  const pings = [];
  const ping = (hostname, { signal }) => (pings.push({ hostname, signal }), answer(hostname));
  networkTest(name, { upstream: { connect: never, ping } }, (net) => {
    return body(net.rawGuest(), pings, net);
  });
}

pingTest(
  "a ping is answered once the upstream's is, by name",
  async () => {},
  async (guest, pings) => {
    const address = await guest.lookUp("up.test");
    guest.ping(address, pattern(100));
    const { ipv4, icmp } = await guest.one();
    assert.deepEqual([ipv4.source, icmp.type, icmp.payload], [address, 0, pattern(100)]);
    guest.ping(ROUTER);
    assert.equal((await guest.one()).icmp.type, 0);
    assert.deepEqual(pings.map(({ hostname }) => hostname), ["up.test"]);
  },
);

const ERRORS = { blocked: [[3, 13]], unreachable: [[3, 1]], timeout: [] };
for (const [code, expected] of Object.entries(ERRORS)) {
  const fail = () => Promise.reject(new NetworkError(code, "No"));
  pingTest(`a ping that fails as "${code}" gets no reply`, fail, async (guest) => {
    guest.ping(OUTSIDE);
    assert.deepEqual((await guest.take()).map(({ icmp }) => [icmp.type, icmp.code]), expected);
  });
}

pingTest(
  "pings that wait are bounded, and given up in silence",
  never,
  async (guest, pings, net) => {
    const waiting = () => pings.filter(({ signal }) => !signal.aborted).length;
    for (let count = 0; count < 300; count++) guest.ping(OUTSIDE);
    assert.deepEqual([await guest.take(), waiting(), pings.at(-1).signal.aborted], [
      [],
      256,
      false,
    ]);
    assert.deepEqual([await guest.take(30_000), waiting()], [[], 0]);
    assert.equal(net.gateway.stats().memoryUsed, 0);
    guest.ping(OUTSIDE);
    guest.detach();
    await net.settle();
    assert.equal(waiting(), 0);
  },
);
