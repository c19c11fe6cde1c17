// How sockets, listeners and attempts to connect end, at their edges.
import assert from "node:assert/strict";
import { TcpFlag } from "../../../tcp/mod.ts";
import { createAuthority } from "../../../tls/mod.ts";
import { bytes, HOUR_MS, networkTest, never, pattern, text } from "../../support/network.ts";
import { OUTSIDE, ROUTER } from "../../support/raw_guest.ts";

const { Ack, Fin, Rst } = TcpFlag;
const X = bytes("x");
const states = (net) => net.gateway.connections().map(({ state }) => state);

/** A test in which a guest has connected to a script's socket. */
function socketTest(name, body, { window, ...options } = {}) {
  networkTest(name, options, async (net) => {
    const guest = net.rawGuest();
    const listener = net.gateway.listen({ port: 9 });
    const connection = await guest.dial(ROUTER, 9, { window });
    await body({ net, guest, listener, connection, socket: await listener.accept() });
  });
}

socketTest("a closed socket fails its streams, and resets more data", async (test) => {
  const { guest, connection, socket } = test;
  const [reader, writer] = [socket.readable.getReader(), socket.writable.getWriter()];
  socket.close();
  for (const { closed } of [reader, writer]) await assert.rejects(closed, { code: "closed" });
  await connection.drain();
  connection.send({ payload: X });
  assert.ok((await guest.one()).tcp.flags & Rst);
});

socketTest(
  "the peer's FIN closes a reader that is not reading",
  async ({ net, connection, socket }) => {
    let isClosed = false;
    socket.readable.getReader().closed.then(() => isClosed = true);
    connection.send({ flags: Fin | Ack });
    await net.settle();
    assert.ok(isClosed);
  },
);

socketTest("a closed socket waits for as long as its peer goes on reading", async (test) => {
  const { net, guest, connection, socket } = test;
  await socket.writable.getWriter().write(bytes("slow"));
  socket.close();
  for (let minute = 1; minute <= 200; minute++) {
    await guest.take(60_000);
    if (minute === 100) {
      connection.send({ window: 1 });
      connection.acknowledge((await guest.take(300)).findLast(({ tcp }) => tcp.payload.length).tcp);
    } else connection.send();
  }
  assert.deepEqual(states(net), ["fin-wait-1"]);
}, { window: 0 });

socketTest("a closed socket whose bytes are unacknowledged is not evicted", async (test) => {
  const { guest, socket } = test;
  await socket.writable.getWriter().write(X);
  socket.close();
  await guest.take(10_000);
  assert.ok(await guest.isRefused(ROUTER, 9));
}, { limits: { maxConnections: 1 } });

socketTest("an orphan gives its memory to a datagram", async (test) => {
  const { net, guest, connection, socket } = test;
  socket.close();
  await connection.drain();
  guest.udp(OUTSIDE, 99, X);
  assert.deepEqual([await guest.take(), states(net)], [[], ["established"]]);
}, { limits: { maxMemorySize: 50_000 } });

socketTest("a script's connection is refused at the limit", async ({ net }) => {
  for (const method of ["connect", "probe"]) {
    await assert.rejects(net.gateway[method]({ port: 9 }), { code: "limit" });
  }
}, { limits: { maxConnections: 1 } });

networkTest("a handshake that outlasts its listener is reset", {}, async (net) => {
  const guest = net.rawGuest();
  const listener = net.gateway.listen({ port: 9 });
  const connection = guest.syn(ROUTER, 9);
  const { tcp } = await guest.one();
  listener[Symbol.dispose]();
  connection.acknowledge(tcp);
  assert.ok((await guest.one()).tcp.flags & Rst);
});

networkTest("a backlog forgets a connection whose bytes were given up", {}, async (net) => {
  const guest = net.rawGuest();
  const listener = net.gateway.listen({ port: 9 });
  const old = await guest.dial(ROUTER, 9);
  old.send({ payload: X });
  old.send({ flags: Rst });
  await guest.take(3 * HOUR_MS);
  const fresh = await guest.dial(ROUTER, 9);
  assert.equal((await listener.accept()).remoteAddress.port, fresh.ports.sourcePort);
});

networkTest("a signal ends an attempt whose SYN is under way, and no later", {}, async (net) => {
  const host = await net.host();
  const silent = net.rawGuest({ address: ROUTER + 9 });
  silent.arp(ROUTER);
  const [early, late] = [new AbortController(), new AbortController()];
  const attempt = net.gateway.connect({ hostname: "192.168.86.10", port: 9 }, early);
  await net.settle();
  early.abort("Enough");
  await assert.rejects(attempt, (reason) => reason === "Enough");

  host.listen({ port: 9 });
  await net.run(net.gateway.connect({ hostname: host.address, port: 9 }, late));
  late.abort();
  assert.deepEqual(states(net), ["established"]);
});

networkTest(
  "a UDP socket's send waits for a full link, and outlives a gone one",
  {},
  async (net) => {
    const guest = net.rawGuest();
    const socket = net.gateway.listenUdp({ port: 9 });
    guest.udp(ROUTER, 9, X);
    const { address } = (await socket.readable.getReader().read()).value;
    guest.room = 0;
    let sent = 0;
    for (let count = 0; count < 3; count++) {
      socket.send({ data: X, address }).then(() => sent++);
      await net.settle();
    }
    assert.equal(sent, 2);

    guest.detach();
    const everyone = { hostname: "255.255.255.255", port: 9 };
    await assert.rejects(socket.send({ data: X, address: everyone }), { code: "unreachable" });
    const back = net.rawGuest({ address: guest.address });
    back.arp(ROUTER);
    await back.take();
    await socket.send({ data: X, address });
    assert.ok((await back.one()).udp);
  },
);

networkTest("listening at the stack's own address is listening at none", {}, (net) => {
  const { localAddress } = net.gateway.listen({ hostname: net.gateway.address, port: 9 });
  assert.deepEqual(localAddress, { hostname: "192.168.86.1", port: 9 });
  assert.throws(() => net.gateway.listen({ port: 9 }), /192.168.86.1:9 is in use/);
  assert.equal(net.gateway.listen({ hostname: "A.test", port: 9 }).localAddress.hostname, "a.test");
});

networkTest("buffers stay small while a link holds most of the budget", {
  limits: { maxMemorySize: 8 << 20 },
}, async (net) => {
  const guest = net.rawGuest();
  const connection = await guest.dial(OUTSIDE, 80, { windowScale: 2 });
  assert.ok(net.peers[0].options.memory.reserve(5.5 * 2 ** 20));
  assert.equal((await guest.dial(OUTSIDE, 80)).synAck.window, 16 * 1024);
  assert.ok(net.peers[0].options.memory.reserve(700_000));
  connection.send({ seq: connection.seq + 1, payload: pattern(30_000) });
  assert.ok(net.limitsHit.maxMemorySize > 0);
});

networkTest(
  "a server is charged for its parser, and reports a failed handshake",
  {},
  async (net) => {
    const authority = await createAuthority();
    const failure = new Promise((resolve) => net.gateway.on("tlsFailure", resolve));
    assert.throws(() => net.gateway.serve({ authority: {} }, never), /authority.serve/);
    net.gateway.serve({ hostname: "a.test", authority }, never);
    const guest = net.rawGuest();
    const connection = await guest.dial(await guest.lookUp("a.test"), 443);
    assert.ok(net.gateway.stats().memoryUsed >= 20 * 1024);
    connection.send({ payload: Uint8Array.of(21, 3, 3, 0, 2, 2, 48) }); // the alert unknown_ca
    const { hostname, port, cause } = await failure;
    assert.deepEqual([hostname, port], ["a.test", 443]);
    assert.match(cause, /trust|unknown_ca/);
  },
);

networkTest("fetch takes a Request to any port, and resets what is not HTTP", {}, async (net) => {
  const host = await net.host();
  const request = new Request("http://a.test:8080/", { headers: { "x-id": "7" } });
  const failing = assert.rejects(host.fetch(request));
  await net.clock.advance(100);
  const [peer] = net.peers;
  assert.deepEqual([peer.target.port, /x-id: 7/i.test(text(peer.received[0]))], [8080, true]);
  peer.output.enqueue(bytes("SSH-2.0\r\n\r\n"));
  await net.run(failing);
  await net.settle();
  assert.ok(peer.isReset);
});

networkTest("a host needs a hostname, and broadcasts with no router's help", {}, async (net) => {
  const host = await net.host();
  const guest = net.rawGuest();
  await assert.rejects(host.connect({ port: 9 }), /no hostname/);
  const address = { hostname: "192.168.86.255", port: 9 };
  await net.run(host.listenUdp({ port: 9 }).send({ data: X, address }), 1);
  assert.ok((await guest.one()).udp);
});

networkTest("closing a UDP socket frees its port", {}, async (net) => {
  const guest = net.rawGuest();
  net.gateway.listenUdp({ port: 9 }).close();
  guest.udp(ROUTER, 9, X);
  assert.equal((await guest.one()).icmp.code, 3);
});

networkTest("a closed stack takes no link, and has ended its UDP sockets", {}, async (net) => {
  const reader = net.gateway.listenUdp({ port: 9 }).readable.getReader();
  net.gateway.close();
  assert.ok((await reader.read()).done);
  assert.throws(() => net.rawGuest(), { code: "closed" });
});

networkTest("an attempt to connect fails with its signal's own reason", {}, async (net) => {
  const guest = net.rawGuest();
  guest.ping(ROUTER);
  await guest.take();
  const isReason = (error) => error === "enough";
  const early = net.gateway.connect({ port: 9 }, { signal: AbortSignal.abort("enough") });
  await assert.rejects(early, isReason);
  assert.deepEqual(await guest.take(), []);

  const controller = new AbortController();
  const late = net.gateway.connect({ port: 9 }, { signal: controller.signal });
  await guest.one();
  controller.abort("enough");
  await assert.rejects(late, isReason);
});

networkTest("a link that goes while a route is being found opens nothing", {}, async (net) => {
  const guest = net.rawGuest();
  guest.ping(ROUTER);
  const opening = net.gateway.connectUdp({ port: 9 });
  guest.detach();
  await assert.rejects(opening, { code: "unreachable" });
});

networkTest("a UDP flow takes no port that a socket or another flow has", {}, async (net) => {
  net.rawGuest().ping(ROUTER);
  crypto.getRandomValues = (array) => array.fill(0);
  try {
    const sockets = [net.gateway.listenUdp({ port: 0 })];
    for (const _ of [1, 2]) sockets.push(await net.gateway.connectUdp({ port: 9 }));
    assert.equal(new Set(sockets.map(({ localAddress }) => localAddress.port)).size, 3);
  } finally {
    delete crypto.getRandomValues;
  }
});

networkTest("each timeout of a connection is counted once", {}, async (net) => {
  const guest = net.rawGuest();
  await guest.dial(OUTSIDE, 80);
  net.peers[0].output.enqueue(X);
  const repeats = (await guest.take(60_000)).length - 1;
  const { timeouts } = net.gateway.stats();
  assert.ok(timeouts > 1 && timeouts <= repeats, `${timeouts} timeouts, ${repeats} repeats`);
});

networkTest("a listener that throws is reported, and the next still hears", {}, (net) => {
  const heard = [];
  net.gateway.on("neighbor", () => assert.fail("thrown"));
  net.gateway.on("neighbor", ({ address }) => heard.push(address));
  net.rawGuest().ping(ROUTER);
  assert.deepEqual([net.takeErrors(), heard], [["thrown"], ["192.168.86.100"]]);
});

networkTest("a full backlog is counted, and only a full one is swept", {
  limits: { maxBacklog: 2 },
}, async (net) => {
  const listener = net.gateway.listen({ port: 9 });
  const guest = net.rawGuest();
  const probe = await guest.dial(ROUTER, 9);
  probe.send({ flags: Rst });
  await guest.dial(ROUTER, 9);
  assert.deepEqual(net.limitsHit, {});
  assert.equal((await listener.accept()).remoteAddress.port, probe.ports.sourcePort);
  await guest.dial(ROUTER, 9);
  assert.ok(await guest.isRefused(ROUTER, 9));
  assert.deepEqual(net.limitsHit, { maxBacklog: 1 });
});

networkTest("a SYN with a higher number takes the place of TIME-WAIT", {}, async (net) => {
  const guest = net.rawGuest();
  const connection = await guest.dial(OUTSIDE, 80);
  net.peers[0].output.close();
  await connection.drain();
  connection.send({ flags: Fin | Ack });
  await guest.take();
  connection.seq += 1000;
  connection.send({ flags: TcpFlag.Syn });
  connection.acknowledge((await guest.one()).tcp);
  connection.send({ payload: X });
  await guest.take();
  assert.equal(net.peers[1].text, "x");
});

networkTest(
  "a new connection takes no port of an open one, however many it meets",
  {},
  async (net) => {
    net.gateway.listen({ port: 9 });
    const host = await net.host();
    crypto.getRandomValues = (array) => array.fill(0);
    try {
      for (let left = 20; left > 0; left--) {
        await net.run(host.connect({ hostname: "192.168.86.1", port: 9 }));
      }
    } finally {
      delete crypto.getRandomValues;
    }
    assert.deepEqual(host.connections().map(({ state }) => state), Array(20).fill("established"));
  },
);

networkTest("a connection to one of the stack's servers costs more", {}, async (net) => {
  net.gateway.serve({}, never);
  const guest = net.rawGuest();
  await guest.dial(OUTSIDE, 80);
  const plain = net.gateway.stats().memoryUsed;
  await guest.dial(ROUTER, 80);
  assert.ok(net.gateway.stats().memoryUsed > 2 * plain);
});

networkTest("a write of what is not bytes ends a UDP flow", {}, async (net) => {
  net.rawGuest().ping(ROUTER);
  const flow = await net.gateway.connectUdp({ port: 9 });
  await assert.rejects(flow.writable.getWriter().write("text"), TypeError);
  assert.deepEqual(states(net), []);
});

networkTest("a port in use is named with its host", {}, (net) => {
  const listen = () => net.gateway.listen({ hostname: "a.test", port: 9 });
  listen();
  assert.throws(listen, /a\.test:9 is in use/);
});

networkTest("a name cannot be served while every stand-in is in use", {
  limits: { maxNames: 1 },
}, (net) => {
  net.gateway.listen({ hostname: "a.test", port: 9 });
  assert.throws(() => net.gateway.listen({ hostname: "b.test", port: 9 }), { code: "limit" });
});
