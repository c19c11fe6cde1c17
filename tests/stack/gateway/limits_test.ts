import assert from "node:assert/strict";
import { directUpstream } from "../../../adapters/direct/mod.ts";
import { fetchUpstream } from "../../../adapters/fetch/mod.ts";
import { encodeDns } from "../../../dns/mod.ts";
import { TcpFlag } from "../../../tcp/mod.ts";
import { bytes, networkTest, never, pattern, Peer, text } from "../../support/network.ts";
import { ip, OUTSIDE, payloadOf, ROUTER } from "../../support/raw_guest.ts";

const { Ack, Rst, Syn } = TcpFlag;
const query = (name) => encodeDns({ questions: [{ name, type: "A" }] });

/** `exceed` passes a limit once, on one link. */
function limitTest(name, value, exceed, options = {}) {
  networkTest(`${name} holds, and is counted`, {
    limits: { [name]: value },
    ...options,
  }, async (net) => {
    const events = [];
    net.gateway.on("limit", (limit) => events.push(limit));
    await exceed(net.rawGuest(), net);
    assert.deepEqual([net.limitsHit, events], [{ [name]: 1 }, [name]]);
  });
}

limitTest("maxConnections", 2, async (guest, net) => {
  const [first] = await guest.dialMany(2, OUTSIDE, 80);
  assert.ok(await guest.isRefused(OUTSIDE, 80));
  await net.rawGuest().dial(OUTSIDE, 80);
  first.send({ flags: 4 });
  await net.settle();
  await guest.dial(OUTSIDE, 80);
});

limitTest("maxHalfOpenConnections", 2, async (guest) => {
  await guest.dialMany(2, OUTSIDE, 80);
  const oldest = guest.syn(OUTSIDE, 80);
  guest.syn(OUTSIDE, 80);
  await guest.take();
  const newest = guest.syn(OUTSIDE, 80);
  assert.deepEqual((await guest.take()).map(({ tcp }) => [tcp.destinationPort, tcp.flags]), [
    [oldest.ports.sourcePort, Rst | Ack],
    [newest.ports.sourcePort, Syn | Ack],
  ]);
});

limitTest("maxBacklog", 2, async (guest, net) => {
  const listener = net.gateway.listen({ port: 9 });
  await guest.dialMany(2, ROUTER, 9);
  assert.ok(await guest.isRefused(ROUTER, 9));
  await listener.accept();
  await guest.dial(ROUTER, 9);
});

limitTest("maxBacklog", 3, async (guest, net) => {
  const socket = net.gateway.listenUdp({ port: 9 });
  for (const word of "abcd") guest.udp(ROUTER, 9, bytes(word));
  assert.ok(net.gateway.stats().memoryUsed > 0);
  socket.close();
  assert.equal((await Array.fromAsync(socket.readable, ({ data }) => text(data))).join(""), "bcd");
});

limitTest("maxUdpFlows", 2, async (guest, net) => {
  for (const port of [1, 1, 1, 2, 2, 2]) guest.udp(OUTSIDE, port, bytes("x"));
  await net.clock.advance(4999);
  for (const port of [3, 1]) guest.udp(OUTSIDE, port, bytes("x"));
  assert.equal((await guest.one()).icmp.code, 13);
});

limitTest("udpIdleMs", 1000, async (guest, net) => {
  for (let round = 0; round < 3; round++) {
    guest.udp(OUTSIDE, 99, bytes("x"));
    await net.clock.advance(900);
    net.peers[0].output.enqueue(bytes("y"));
    await net.clock.advance(900);
  }
  await net.clock.advance(100);
  assert.deepEqual(net.peers.map(({ isReset }) => isReset), [true]);
});

limitTest("connectTimeoutMs", 1000, async (guest) => {
  assert.ok(await guest.isRefused(OUTSIDE, 80, 1000));
}, { upstream: { connect: never } });

limitTest("maxArpEntries", 2, (guest, net) => {
  for (const host of [1, 2, 1, 3]) guest.arp(ROUTER, { senderAddress: ROUTER + host });
  const addresses = net.gateway.neighbors().map(({ address }) => address);
  assert.deepEqual(addresses, ["192.168.86.2", "192.168.86.4"]);
});

limitTest("maxLeases", 2, async (guest, net) => {
  for (const mac of [2, 4]) {
    guest.mac = mac;
    await guest.dhcp(3, { clientAddress: ROUTER + 98 + mac });
  }
  assert.equal(await guest.dhcp(1, { clientMac: 6 }), undefined);
  assert.equal((await net.host()).address, "192.168.86.102");
});

limitTest("maxNames", 2, async (guest) => {
  await guest.dial(await guest.lookUp("a.test"), 80);
  await guest.lookUp("unused.test");
  await guest.dial(await guest.lookUp("b.test"), 80);
  assert.equal((await guest.dns("c.test")).responseCode, 2);
});

limitTest("maxDnsQueries", 2, async (guest, net) => {
  for (const sourcePort of [1, 2, 3]) guest.udp(ROUTER, 53, query("a"), { sourcePort });
  assert.deepEqual((await guest.take(5000)).map(({ udp }) => udp.destinationPort), [2, 3]);
  assert.equal(net.takeErrors().length, 2);
}, { resolver: never });

limitTest("maxFragmentedPackets", 2, (guest) => {
  for (const id of [1, 2, 3]) guest.ipv4(ROUTER, 17, pattern(8), { id, moreFragments: true });
});

limitTest("maxLinkQueueSize", 4000, async (guest) => {
  guest.room = 0;
  for (let count = 0; count < 4; count++) guest.ping(ROUTER, pattern(1000));
  guest.makeRoom(Infinity);
  assert.equal((await guest.take()).length, 3);
});

limitTest("maxOutOfOrderSegments", 2, async (guest, net) => {
  const connection = await guest.dial(OUTSIDE, 80);
  for (const gap of [2, 4, 6]) connection.send({ seq: connection.seq + gap, payload: bytes("x") });
  await net.settle();
}, { limits: {}, tcp: { maxOutOfOrderSegments: 2 } });

limitTest("maxMemorySize", 1000, async (guest) => {
  assert.ok(await guest.isRefused(OUTSIDE, 80));
});

limitTest("maxMemorySize", 200_000, async (guest) => {
  assert.match(await request(guest, OUTSIDE, "GET / HTTP/1.1\r\nHost: a.test"), /^HTTP\/1.1 503/);
}, { upstream: fetchUpstream({ fetch: () => new Response() }) });

limitTest("maxMemorySize", 200_001, async (guest, net) => {
  await guest.dial(OUTSIDE, 80);
  const { memory, onLimit } = net.peers[0].options;
  if (!memory.reserve(200_000)) onLimit("maxMemorySize");
});

networkTest("declining every offer does not use up the leases", {}, async (net) => {
  const guest = net.rawGuest();
  for (let round = 0; round < 200; round++) {
    await guest.dhcp(1);
    await guest.dhcp(4);
  }
  assert.equal((await net.rawGuest().dhcp(1)).type, 2);
});

async function request(guest, address, head, waitMs = 0) {
  const connection = await guest.dial(address, 80);
  connection.send({ payload: bytes(`${head}\r\nConnection: close\r\n\r\n`) });
  await guest.clock.advance(waitMs);
  return text(payloadOf(await connection.drain()));
}

networkTest("a fetch that never answers is a 504, and is aborted", (clock) => ({
  upstream: fetchUpstream({ clock, fetch: never, fetchTimeoutMs: 5000 }),
}), async (net) => {
  const reply = await request(net.rawGuest(), OUTSIDE, "GET http://a.test/ HTTP/1.0", 5000);
  assert.match(reply, /^HTTP\/1.1 504 .*No response in 5000 ms/s);
  assert.deepEqual(Object.values(net.limitsHit), [1]);
});

networkTest("a closed gateway leaves no timer, whatever was in progress", (clock) => ({
  upstream: {
    connect: (target, options) =>
      target.port === 80
        ? fetchUpstream({ clock, fetch: never }).connect(target, options)
        : never(),
    connectUdp: ({ port }) => port === 1 ? new Peer() : never(),
  },
  resolver: never,
}), async (net) => {
  const guest = net.rawGuest();
  net.gateway.serve({}, never);
  for (const address of [ROUTER, OUTSIDE]) {
    const whole = "GET http://a.test/ HTTP/1.0\r\n\r\n";
    for (const [input, flags] of [["GET /", 16], [whole, 16], [whole, 17]]) {
      (await guest.dial(address, 80)).send({ payload: bytes(input), flags });
    }
  }
  (await guest.dial(ROUTER, 53)).send({ payload: Uint8Array.of(0, 19, ...query("a")) });
  guest.syn(OUTSIDE, 22);
  guest.udp(ROUTER, 53, query("a"));
  for (const port of [1, 2]) guest.udp(OUTSIDE, port, bytes("x"));
  const outcomes = Promise.allSettled([
    net.gateway.connect({ port: 1 }),
    net.gateway.connect({ hostname: "192.168.86.7", port: 1 }),
    net.gateway.listen({ port: 1 }).accept(),
  ]);
  await net.settle();
  assert.ok(net.clock.pendingTimers > 15);
  await net.close();
  assert.deepEqual((await outcomes).map(({ reason }) => reason.code), Array(3).fill("closed"));
});

networkTest("a guest can neither flood the console nor drive it", {
  upstream: { connect: () => Promise.reject(new Error("No\n\x1b[2J")) },
}, async (net) => {
  const guest = net.rawGuest();
  const lines = [];
  const { error } = console;
  net.stopListening();
  console.error = (...parts) => lines.push(parts.join(" "));
  try {
    await guest.dialMany(500, OUTSIDE, 80);
    await net.clock.advance(60_000);
    await guest.dialMany(1, OUTSIDE, 80);
  } finally {
    console.error = error;
  }
  assert.deepEqual([lines.length, lines[11]], [12, "guestwire: No\\x0a\\x1b[2J"]);
  assert.match(lines[10], /listen for "error"/);
});

const lookup = (name) =>
  Promise.resolve([name.startsWith("inside") ? "10.0.0.1" : "93.184.216.34"]);
const PRIVATE = ["127.0.0.1", "10.0.0.1", "169.254.1.1", "100.64.0.1"].map(ip);

networkTest("no address, name or stand-in leads a guest past the policy", (clock) => {
  const dial = ({ hostname }) => (assert.equal(hostname, "93.184.216.34"), new Peer());
  const connect = (target) => Promise.resolve(dial(target));
  return {
    upstream: directUpstream({ clock, lookup, dialler: { connect, connectUdp: connect } }),
    resolver: ({ name, type }) =>
      name === "rebound.test"
        ? { answers: [{ name, type, ttl: 1, data: "127.0.0.1" }] }
        : undefined,
  };
}, async (net) => {
  const guest = net.rawGuest();
  const named = [];
  for (const name of ["inside.test", "INSIDE.test.", "localhost", "rebound.test"]) {
    named.push(await guest.lookUp(name));
  }
  for (const address of [...PRIVATE, ...named]) {
    assert.ok(await guest.isRefused(address, 80));
    guest.udp(address, 99, bytes("x"));
    assert.equal((await guest.one()).icmp.code, 13);
  }
  for (const name of ["2130706433", "0x7f.1", "0177.0.0.1", "::ffff:127.0.0.1", "a@b", "a/b"]) {
    assert.equal((await guest.dns(name)).responseCode, 3, name);
  }
  await guest.dial(await guest.lookUp("outside.test"), 80);
});

networkTest("neither does a Host or a target that differs from the address", (clock) => ({
  upstream: fetchUpstream({ clock, lookup, fetch: (url) => new Response(url) }),
}), async (net) => {
  const guest = net.rawGuest();
  const outside = await guest.lookUp("outside.test");
  const cases = [
    [outside, "GET / HTTP/1.1\r\nHost: 2130706433"],
    [outside, "GET http://inside.test/ HTTP/1.1\r\nHost: outside.test"],
    [await guest.lookUp("inside.test"), "GET / HTTP/1.0"],
    [PRIVATE[0], "GET / HTTP/1.0"],
  ];
  for (const [address, head] of cases) assert.match(await request(guest, address, head), / 403 /);
  assert.match(await request(guest, outside, "GET / HTTP/1.0"), /http:\/\/outside.test\/$/);
});
