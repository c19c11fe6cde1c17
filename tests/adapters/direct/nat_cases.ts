// The direct upstream as a NAT (RFC 4787), and the way to the host, on real loopback sockets.
// Each case takes a function that makes the dialler to test, or none for the runtime's sockets.
import assert from "node:assert/strict";
import { once } from "node:events";
import net from "node:net";
import { hostUpstream } from "../../../adapters/direct/mod.ts";
import { bytes, readAll, readOne, text, write } from "../../support/network.ts";
import { greet, udpPeer, withPeers } from "../../support/udp_peer.ts";

async function assertAnswered(peer, { flow, outside }) {
  await peer.send(`from ${peer.address.port}`, outside);
  assert.equal(text(await readOne(flow.readable)), `from ${peer.address.port}`);
}

export const NAT_CASES = {
  ...Object.fromEntries([["127.0.0.1", "127.0.0.2"], ["::1", "::1"]].map((hostnames) => [
    `gives one source one outside port, toward ${hostnames.join(" and ")}`,
    withPeers(hostnames, async (upstream, [one, two]) => {
      const source = {};
      const first = await greet(upstream, one, { source });
      const second = await greet(upstream, two, { source });
      const other = await greet(upstream, two, { source: {} });
      assert.equal(second.outside.port, first.outside.port);
      assert.notEqual(other.outside.port, first.outside.port);
      await assertAnswered(one, first);
      await first.flow.readable.cancel();
      await assertAnswered(two, second);
      await assertAnswered(two, other);
    }),
  ])),

  "takes replies from another port, but not from another address": withPeers(
    ["127.0.0.1", "127.0.0.1", "127.0.0.2"],
    async (upstream, [server, otherPort, stranger]) => {
      const source = {};
      const others = [];
      const onOtherPort = (data, port) => others.push([text(data), port]);
      const first = await greet(upstream, server, { source, onOtherPort });
      await upstream.connectUdp(stranger.address, { source, onOtherPort }); // never written to
      await stranger.send("stranger", first.outside);
      await otherPort.send("block 1", first.outside);
      await assertAnswered(server, first);

      const second = await greet(upstream, otherPort, { source, onOtherPort });
      await assertAnswered(otherPort, second);
      assert.deepEqual(others, [["block 1", otherPort.address.port]]);
    },
  ),

  "keeps a source's other flows when one meets a closed port": withPeers(
    ["127.0.0.1"],
    async (upstream, [server]) => {
      const source = {};
      const gone = await udpPeer();
      const greeted = await greet(upstream, server, { source });
      const { writable } = await upstream.connectUdp(gone.address, { source });
      await gone.close();
      await write(writable, "anyone?");
      await write(greeted.flow.writable, "straight after");
      assert.equal((await server.next()).text, "straight after");
      await assertAnswered(server, greeted);
    },
  ),

  "ends a flow that has only just opened": withPeers(["127.0.0.1"], async (upstream, [server]) => {
    for (const source of [undefined, {}]) {
      const { readable, writable } = await upstream.connectUdp(server.address, { source });
      await readable.cancel();
      await assert.rejects(write(writable, "late"), { code: "closed" });
    }
  }),

  "survives an onOtherPort that throws": withPeers(
    ["127.0.0.1", "127.0.0.1"],
    async (upstream, [server, otherPort]) => {
      let calls = 0;
      const onOtherPort = () => assert.fail(`call ${++calls}`);
      const greeted = await greet(upstream, server, { source: {}, onOtherPort });
      await otherPort.send("x", greeted.outside);
      await assertAnswered(server, greeted);
      await assertAnswered(server, greeted);
      assert.equal(calls, 1);
    },
  ),
};

const HOST = "host.guestwire.internal";

export const HOST_CASES = Object.fromEntries(["127.0.0.1", "::1"].flatMap((hostname) => [
  [`reaches a granted TCP port of ${hostname}`, async (makeDialler) => {
    const server = net.createServer((socket) => socket.end("host")).listen(0, hostname);
    await once(server, "listening");
    const { port } = server.address();
    const upstream = hostUpstream({ ports: [port], dialler: makeDialler?.() });
    const { readable, writable } = await upstream.connect({ hostname: HOST, port });
    assert.deepEqual(await readAll(readable), bytes("host"));
    await writable.close();
    await once(server.close(), "close");
  }],
  [
    `reaches a granted UDP port of ${hostname}, and hears no other`,
    withPeers([hostname, hostname], async (_, [service, otherPort], makeDialler) => {
      const { port } = service.address;
      const upstream = hostUpstream({ ports: [port], dialler: makeDialler?.() });
      const others = [];
      const options = { source: {}, onOtherPort: (_, port) => others.push(port) };
      const greeted = await greet(upstream, service, options, { hostname: HOST, port });
      await otherPort.send("x", greeted.outside);
      await assertAnswered(service, greeted);
      await assertAnswered(service, greeted);
      upstream.close();
      assert.deepEqual(others, []);
    }),
  ],
]));
