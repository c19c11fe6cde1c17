import assert from "node:assert/strict";
import { createCable } from "../../../mod.ts";
import { networkTest, pattern, readAll } from "../../support/network.ts";
import { withFewBuffers, withholding } from "../../support/small_guest.ts";

const SIZE = 1 << 20;
const SEGMENTS = SIZE / 536;

for (const buffers of [3, 8, 20]) {
  for (const [kind, maxOutOfOrderSegments] of [["drops", 0], ["keeps", 512]]) {
    const name = `a guest with ${buffers} buffers that ${kind} what follows a gap is kept busy`;
    networkTest(name, {}, async (net) => {
      const [left, right] = createCable({ clock: net.clock });
      const small = withFewBuffers(right, net.clock, { buffers, frameMs: 1 });
      const host = await net.host(
        { mtu: 576, tcp: { maxOutOfOrderSegments, maxReceiveBufferSize: 16_384 } },
        [left, withholding(["sackPermitted", "windowScale"], small)],
      );
      const socket = await net.run(host.connect({ hostname: "a.test", port: 80 }));
      const startedAt = net.clock.now();
      net.peers[0].output.enqueue(pattern(SIZE));
      net.peers[0].output.close();
      assert.deepEqual(await net.run(readAll(socket.readable)), pattern(SIZE));
      const tookMs = net.clock.now() - startedAt;
      const { retransmissions, timeouts } = net.gateway.stats();
      const summary = JSON.stringify({ tookMs, retransmissions, timeouts });
      assert.ok(timeouts === 0 && retransmissions > 0, summary);
      assert.ok(retransmissions < SEGMENTS / 8 && tookMs < 1.2 * SEGMENTS, summary);
    });
  }
}
