// What the gateway holds for a connection or flow to the outside, and when it lets go.
import assert from "node:assert/strict";
import { encodeDns } from "../../../dns/mod.ts";
import { StreamController } from "../../../internal/byte_stream.ts";
import { createIcmpError, encodeIcmp } from "../../../ipv4/mod.ts";
import { NetworkError } from "../../../mod.ts";
import { TcpFlag } from "../../../tcp/mod.ts";
import { bytes, Network, networkTest, never, pattern, Peer } from "../../support/network.ts";
import { OUTSIDE, payloadOf, ROUTER } from "../../support/raw_guest.ts";

const X = bytes("x");
const refuse = () => Promise.reject(new NetworkError("refused", "The port is closed"));

const USES = {
  "a connection": async (guest, address) =>
    (await guest.dial(address, 80)).send({ flags: TcpFlag.Rst }),
  "a refused connection": (guest, address) => guest.isRefused(address, 81),
  "a UDP flow": (guest, address) => guest.udp(address, 99, X),
};
for (const [name, use] of Object.entries(USES)) {
  networkTest(`a stand-in is free again after ${name}`, {
    limits: { maxNames: 1 },
    upstream: { connect: ({ port }) => port === 80 ? new Peer() : refuse(), connectUdp: refuse },
  }, async (net) => {
    const guest = net.rawGuest();
    await use(guest, await guest.lookUp("a.test"));
    await guest.take();
    assert.ok(await guest.lookUp("b.test"));
  });
}

networkTest("a socket keeps its source until its last flow has ended", {}, async (net) => {
  const guest = net.rawGuest();
  const open = async (port) => (guest.udp(OUTSIDE, port, X), await net.settle());
  const end = async (index) => (net.peers[index].output.close(), await net.settle());
  for (const port of [1, 2]) await open(port);
  await end(0);
  await open(3);
  for (const index of [1, 2]) await end(index);
  await open(4);
  const sources = net.peers.map(({ options }) => options.source);
  assert.deepEqual(sources.map((source) => sources.indexOf(source)), [0, 0, 0, 3]);
  assert.equal(net.gateway.connections().length, 1);
});

networkTest("a UDP flow that does not open in time is refused", {
  upstream: { connect: never, connectUdp: never },
}, async (net) => {
  const guest = net.rawGuest();
  guest.udp(OUTSIDE, 99, X);
  const { icmp } = await guest.one(30_000);
  assert.deepEqual([icmp.type, icmp.code, net.limitsHit], [3, 1, { connectTimeoutMs: 1 }]);
  assert.deepEqual(net.gateway.connections(), []);
});

networkTest("an upstream that throws is an error, unless its guest has hung up", {
  upstream: {
    connect: ({ port }, { signal }) =>
      new Promise((_, reject) => {
        if (port === 80) reject(new Error("Broken"));
        signal.onabort = () => reject(new Error("Aborted"));
      }),
  },
}, async (net) => {
  const guest = net.rawGuest();
  assert.ok(await guest.isRefused(OUTSIDE, 80));
  guest.syn(OUTSIDE, 81).send({ flags: TcpFlag.Rst });
  await net.settle();
  assert.deepEqual(net.takeErrors(), ["Broken"]);
});

networkTest(
  "a flow to port 53 ends sooner than others, and says what it carried",
  {},
  async (net) => {
    const guest = net.rawGuest();
    const ended = [];
    net.gateway.on("close", (info) => ended.push(info));
    for (const port of [53, 54]) guest.udp(OUTSIDE, port, bytes("query"));
    net.peers[0].output.enqueue(X);
    await guest.take(10_000);
    const summary = ended.map((
      info,
    ) => [info.localAddress.port, info.bytesReceived, info.bytesSent]);
    assert.deepEqual(summary, [[53, 5, 1]]);
  },
);

networkTest("a large datagram is charged while it is written, and no longer", {}, async (net) => {
  const guest = net.rawGuest();
  const used = async () => (await net.settle(), net.gateway.stats().memoryUsed);
  guest.udp(OUTSIDE, 99, X);
  const idle = await used();
  guest.udp(OUTSIDE, 99, pattern(9000));
  assert.equal(await used(), idle);
  net.peers[0].isStalled = true;
  guest.udp(OUTSIDE, 99, pattern(9000));
  assert.equal(await used(), idle + 9000);
});

networkTest(
  "a flow follows its guest to a new MAC address, and past an ICMP error",
  {},
  async (net) => {
    const guest = net.rawGuest();
    guest.udp(OUTSIDE, 99, X);
    const [{ output }] = net.peers;
    output.enqueue(X);
    const error = createIcmpError((await guest.one()).ipv4, { type: 3, code: 3 });
    guest.ipv4(OUTSIDE, 1, encodeIcmp(error));
    guest.mac += 100;
    guest.udp(OUTSIDE, 99, X);
    for (let round = 0; round < 3; round++) {
      await net.clock.advance(100_000);
      output.enqueue(X);
      assert.equal((await guest.one()).ethernet.destination, guest.mac);
    }
  },
);

networkTest("a low TTL makes a probe only on traceroute's ports", {}, async (net) => {
  const guest = net.rawGuest();
  for (const port of [33_433, 33_535]) guest.udp(OUTSIDE, port, X, { ttl: 16 });
  assert.deepEqual([await guest.take(), net.peers.length], [[], 2]);
});

networkTest("a chunk is charged until the guest has room for all of it", {}, async (net) => {
  const connection = await net.rawGuest().dial(OUTSIDE, 80);
  const idle = net.gateway.stats().memoryUsed;
  net.peers[0].output.enqueue(pattern(200_000));
  await net.settle();
  assert.ok(net.gateway.stats().memoryUsed > idle + 200_000);
  assert.equal(payloadOf(await connection.drain()).length, 200_000);
  assert.equal(net.gateway.stats().memoryUsed, idle);
});

networkTest("a chunk that the budget cannot hold cuts its connection", {
  limits: { maxMemorySize: 200_000 },
}, async (net) => {
  const connection = await net.rawGuest().dial(OUTSIDE, 80);
  net.peers[0].output.enqueue(pattern(200_000));
  net.peers[0].output.close();
  const flags = (await connection.drain()).map((segment) => segment.flags);
  assert.deepEqual([flags, net.peers[0].isReset], [[TcpFlag.Rst | TcpFlag.Ack], true]);
});

const recycled = [];
const chunks = [pattern(10), pattern(200_000)];
networkTest("each chunk goes back to a channel that recycles, once it has been copied", {
  upstream: {
    connect: () =>
      new StreamController({
        read: () => chunks.length > 0 ? Promise.resolve(chunks.shift()) : never(),
        write: () => Promise.resolve(),
        reset() {},
        recycle: (chunk) => recycled.push(chunk.fill(0).length),
      }).stream,
  },
}, async (net) => {
  const connection = await net.rawGuest().dial(OUTSIDE, 80);
  assert.deepEqual(payloadOf(await connection.drain()).subarray(10), pattern(200_000));
  connection.send({ payload: X });
  await net.settle();
  assert.deepEqual(recycled, [10, 200_000, 1]);
});

networkTest("an upstream that refused a write is heard out, and then cut", {}, async (net) => {
  const guest = net.rawGuest();
  const connection = await guest.dial(OUTSIDE, 80);
  const [peer] = net.peers;
  peer.received.push = () => {
    throw new NetworkError("reset", "Too large");
  };
  connection.send({ payload: X });
  await guest.take(2000);
  peer.output.enqueue(bytes("413"));
  assert.deepEqual(payloadOf(await connection.drain()), bytes("413"));
  assert.ok((await guest.one(1000)).tcp.flags & TcpFlag.Rst);
});

/** A connection whose upstream has sent its whole reply and closed, and whose guest writes on. */
async function writeAfterReply(net, guest) {
  const connection = await guest.dial(OUTSIDE, 80);
  const [peer] = net.peers;
  peer.received.push = () => {
    throw new NetworkError("reset", "Closed");
  };
  peer.output.enqueue(bytes("reply"));
  peer.output.close();
  assert.deepEqual(payloadOf(await connection.drain()), bytes("reply"));
  connection.send({ payload: X });
  return connection;
}

const isReset = (frames) => frames.some(({ tcp }) => tcp.flags & TcpFlag.Rst);

networkTest("a guest that writes after a whole reply has time to read it", {}, async (net) => {
  const guest = net.rawGuest();
  await writeAfterReply(net, guest);
  assert.ok(!isReset(await guest.take(400)));
  assert.ok(isReset(await guest.take(200)));
});

networkTest("a FIN after bytes that were refused is reset, not acknowledged", {}, async (net) => {
  const guest = net.rawGuest();
  const connection = await writeAfterReply(net, guest);
  await guest.take(100);
  const fin = { flags: TcpFlag.Fin | TcpFlag.Ack, seq: connection.seq };
  connection.send(fin);
  assert.deepEqual(await guest.take(), []);
  connection.send(fin);
  assert.ok((await guest.one()).tcp.flags & TcpFlag.Rst);
});

Deno.test("a DNS query that the budget has no room for is given up", async () => {
  let lookup;
  const resolver = (_, { signal }) => (lookup = signal, never());
  const net = new Network({ limits: { maxMemorySize: 8000 }, resolver });
  const guest = net.rawGuest();
  guest.udp(ROUTER, 53, encodeDns({ questions: [{ name: "a.test", type: "A" }] }));
  assert.deepEqual([await guest.take(), lookup.aborted], [[], true]);
  await net.close();
});

networkTest("an upstream that gives half a stream is an error", {
  upstream: { connect: () => Promise.resolve({ readable: new ReadableStream() }) },
}, async (net) => {
  assert.ok(await net.rawGuest().isRefused(OUTSIDE, 80));
  assert.match(net.takeErrors().join(), /must resolve to/);
});

networkTest("answers that need no waiting push out no query that does", {
  limits: { maxDnsQueries: 1 },
  resolver: ({ name }) => name === "slow.test" ? never() : undefined,
}, async (net) => {
  const guest = net.rawGuest();
  guest.udp(ROUTER, 53, encodeDns({ questions: [{ name: "slow.test", type: "A" }] }));
  await guest.lookUp("quick.test");
  assert.deepEqual(net.limitsHit, {});
});
