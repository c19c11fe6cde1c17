// What sockets promise, and what faults in user code may end. These run on Deno and on Node.
import assert from "node:assert/strict";
import { createCable, createHost, NetworkError } from "../../../mod.ts";
import {
  bytes,
  never,
  onNetwork,
  pattern,
  Peer,
  readAll,
  readOne,
  text,
  write,
} from "../../support/network.ts";
import { OUTSIDE, ROUTER } from "../../support/raw_guest.ts";

/** A case with a connection from `client`, on a host, to `server`, on the gateway. */
const connected = (body) =>
  onNetwork({}, async (net) => {
    const host = await net.host();
    const listener = net.gateway.listen({ port: 9 });
    const client = await net.run(host.connect({ hostname: "192.168.86.1", port: 9 }));
    await net.run(body({ client, server: await net.run(listener.accept()), host, net }));
  });

/** A case with a host whose upstream's `connect` is given. */
const dialling = (connect, body) =>
  onNetwork({ upstream: { connect, connectUdp: connect } }, async (net) => {
    const host = await net.host();
    await net.run(body((port = 80) => host.connect({ hostname: "a.test", port }), net, host));
  });

const fail = () => assert.fail("broken");
const LARGE = 4 << 20;

export const SOCKET_CASES = {
  "an echo is whole, and half-closes": connected(async ({ client, server }) => {
    const [echo] = await Promise.all([
      readAll(client.readable),
      server.readable.pipeTo(server.writable),
      write(client.writable, pattern(LARGE), { close: true }),
    ]);
    assert.deepEqual(echo, pattern(LARGE));
    assert.deepEqual(client.localAddress, server.remoteAddress);
  }),

  "a write waits for the reader, who gets large chunks": connected(async (pair) => {
    let isWritten = false;
    const writing = write(pair.client.writable, pattern(LARGE), { close: true });
    writing.then(() => isWritten = true);
    await new Promise((resolve) => pair.net.clock.schedule(5000, resolve));
    assert.equal(isWritten, false);
    const first = await readOne(pair.server.readable);
    assert.ok(first.length > 100_000);
    assert.equal(first.length + (await readAll(pair.server.readable)).length, LARGE);
    await writing;
  }),

  "a chunk may be reused once written": connected(async ({ client, server }) => {
    const chunk = bytes("one");
    await write(client.writable, chunk);
    await write(client.writable, chunk.fill(46), { close: true });
    assert.equal(text(await readAll(server.readable)), "one...");
  }),

  "aborting a stuck write resets the peer": connected(async ({ client, server, net }) => {
    const writer = client.writable.getWriter();
    const stuck = assert.rejects(writer.write(pattern(LARGE)), /enough/);
    await new Promise((resolve) => net.clock.schedule(100, resolve));
    await Promise.all([writer.abort(new Error("enough")), stuck]);
    await assert.rejects(readAll(client.readable), /enough/);
    await assert.rejects(readAll(server.readable), { code: "reset" });
    await assert.rejects(write(server.writable, "x"), { code: "reset" });
  }),

  "cancelling the reader resets the peer": connected(async ({ client, server }) => {
    await client.readable.cancel();
    await assert.rejects(readAll(server.readable), { code: "reset" });
    await assert.rejects(write(client.writable, "x"), { code: "closed" });
  }),

  "bytes before a reset are read first": connected(async ({ client, server, net }) => {
    await write(client.writable, "last words");
    await new Promise((resolve) => net.clock.schedule(100, resolve));
    client.abort();
    assert.equal(text(await readOne(server.readable)), "last words");
    await assert.rejects(readOne(server.readable), { name: "NetworkError", code: "reset" });
  }),

  "a reset fails a close that waits": connected(async ({ client, server }) => {
    const closing = write(client.writable, pattern(LARGE), { close: true });
    await readOne(server.readable);
    server.abort();
    await assert.rejects(closing, { code: "reset" });
  }),

  "disposal sends what was written": connected(async ({ client, server }) => {
    const writing = client.writable.getWriter().write(pattern(LARGE));
    client[Symbol.dispose]();
    assert.deepEqual(await readAll(server.readable), pattern(LARGE));
    await writing;
  }),

  "a chunk that is not bytes resets the connection": connected(async ({ client, server }) => {
    await assert.rejects(client.writable.getWriter().write("text"), /Uint8Array/);
    await assert.rejects(readAll(server.readable), { code: "reset" });
  }),

  "closing a stack fails its sockets": connected(async ({ client, server, host }) => {
    const reads = [
      assert.rejects(readAll(client.readable), { code: "closed" }),
      assert.rejects(readAll(server.readable), { code: "reset" }),
    ];
    host[Symbol.dispose]();
    await Promise.all(reads);
    await assert.rejects(host.connect({ hostname: "a.test", port: 1 }), { code: "closed" });
    assert.throws(() => host.listen({ port: 1 }), { code: "closed" });
  }),

  "a listener yields connections until it is left": connected(async ({ host, net }) => {
    const listener = host.listen({ port: 0 });
    const sockets = await Promise.all([0, 1].map(() => net.gateway.connect(listener.localAddress)));
    for await (const socket of listener) {
      socket.close();
      break;
    }
    assert.equal((await readAll(sockets[0].readable)).length, 0);
    await assert.rejects(readAll(sockets[1].readable), { code: "reset" });
    await assert.rejects(listener.accept(), { code: "closed" });
    assert.equal(await net.gateway.probe(listener.localAddress), false);
  }),

  "a signal closes listeners, servers and UDP ports": connected(async ({ host, net }) => {
    const controller = new AbortController();
    const { signal } = controller;
    const accepting = assert.rejects(host.listen({ port: 1, signal }).accept(), { code: "closed" });
    const reading = readOne(host.listenUdp({ port: 1, signal }).readable);
    const request = await new Promise((resolve) => {
      host.serve({ signal }, (request) => (resolve(request), never()));
      net.gateway.fetch(`http://${host.address}/`).catch(() => {});
    });
    controller.abort();
    await Promise.all([accepting, new Promise((resolve) => request.signal.onabort = resolve)]);
    assert.equal(await reading, undefined);
    assert.throws(() => host.listen({ port: 1, signal }), { name: "AbortError" });
    for (const port of [1, 80]) host.listen({ port });
  }),

  "a signal gives up at every stage of opening": dialling(never, async (_, net, host) => {
    const attempts = [
      (options) => host.connect({ hostname: "a.test", port: 80 }, options),
      (options) => host.connect({ hostname: "192.168.86.7", port: 80 }, options),
      (options) => host.probe({ hostname: "a.test", port: 80 }, options),
      (options) => host.fetch("http://a.test/", options),
      (options) => net.gateway.connectUdp({ hostname: "192.168.86.7", port: 80 }, options),
    ];
    for (const attempt of attempts) {
      const controller = new AbortController();
      net.clock.schedule(100, () => controller.abort(new Error("enough")));
      await assert.rejects(attempt({ signal: controller.signal }), /enough/);
      await assert.rejects(attempt({ signal: controller.signal }), /enough/);
    }
    assert.deepEqual(host.connections(), []);
  }),

  "a UDP flow hears of a closed port, and takes only bytes": connected(async ({ host }) => {
    const open = (port) => host.connectUdp({ hostname: "192.168.86.1", port });
    const [echo, closed] = [await open(7), await open(99)];
    await write(echo.writable, pattern(9000));
    assert.deepEqual(await readOne(echo.readable), pattern(9000));
    await write(closed.writable, "x");
    await assert.rejects(readOne(closed.readable), { code: "refused" });
    await assert.rejects(echo.writable.getWriter().write("text"), /Uint8Array/);

    const socket = host.listenUdp({ port: 0 });
    const address = { hostname: "192.168.86.1", port: 7 };
    await assert.rejects(socket.send({ data: pattern(70_000), address }), RangeError);
    await assert.rejects(socket.send({ data: "text", address }), TypeError);
    await socket.send({ data: bytes("x"), address });
    assert.deepEqual(await readOne(socket.readable), { data: bytes("x"), address });
    await socket.readable.cancel();
    await assert.rejects(socket.send({ data: bytes("x"), address }), { code: "closed" });
  }),

  "two hosts talk on one cable": onNetwork({}, async ({ clock }) => {
    const hosts = createCable({ clock }).map((link, index) => {
      const host = createHost({ clock, address: `10.0.0.${index + 1}` });
      host.attach(link);
      return host;
    });
    hosts[1].serve({}, () => new Response("hello"));
    const fetching = hosts[0].fetch("http://10.0.0.2/").then((response) => response.text());
    assert.equal(await clock.runUntil(fetching), "hello");
    await assert.rejects(hosts[0].connect({ hostname: "10.9.9.9", port: 1 }), /no router/);
    await assert.rejects(hosts[0].lookup("a.test"), /no DNS server/);
    assert.throws(() => hosts[0].attach(createCable()[0]), /second link/);
    hosts[0].close();
  }),

  "a faulty handler is a 500 or a reset": onNetwork({}, async (net) => {
    const host = await net.host();
    const cut = () => new Response(new ReadableStream({ pull: fail }));
    const words = () => new Response(new ReadableStream({ pull: (body) => body.enqueue("text") }));
    const handlers = [fail, () => Promise.reject("broken"), () => {}, () => "text", cut, words];
    const outcomes = [];
    for (const handler of [...handlers, () => new Response("fine")]) {
      const server = net.gateway.serve({}, handler);
      const outcome = host.fetch("http://192.168.86.1/")
        .then(async (response) => await response.text() && response.status);
      outcomes.push(await net.run(outcome.catch((error) => error.code)));
      server.close();
    }
    assert.deepEqual(outcomes, [500, 500, 500, 500, "reset", "reset", 200]);
    const notResponse = "A handler must return a Response";
    assert.deepEqual(net.takeErrors().slice(0, 5), [
      ...["broken", "broken", notResponse, notResponse, "broken"],
    ]);
  }),

  "an upstream that throws or gives no streams is a refusal": dialling(
    ({ port }) => [fail, () => Promise.reject("broken"), () => {}, () => ({})][port - 1](),
    async (connect, net, host) => {
      for (const port of [1, 2, 3, 4]) await assert.rejects(connect(port), { code: "refused" });
      const flow = await host.connectUdp({ hostname: "a.test", port: 3 });
      await write(flow.writable, "x");
      await assert.rejects(readOne(flow.readable), { code: "unreachable" });
      const noStreams = "An upstream must resolve to { readable, writable }";
      assert.deepEqual(net.takeErrors(), ["broken", "broken", noStreams, noStreams, noStreams]);
    },
  ),

  "an upstream's odd chunks end only their connection": onNetwork({}, async (net) => {
    const host = await net.host();
    const target = { hostname: "a.test", port: 80 };
    const healthy = await net.run(host.connect(target));
    for (const chunk of ["text", new ArrayBuffer(4), undefined]) {
      const socket = await net.run(host.connect(target));
      net.peers.at(-1).output.enqueue(chunk);
      await assert.rejects(net.run(readAll(socket.readable)), { code: "reset" });
      assert.deepEqual(net.takeErrors(), ["A stream's chunk must be a Uint8Array"]);
    }
    const flow = await net.run(host.connectUdp(target));
    await write(flow.writable, "x");
    await net.settle();
    net.peers.at(-1).output.enqueue("text");
    await assert.rejects(net.run(readOne(flow.readable)), { code: "unreachable" });
    assert.deepEqual(net.takeErrors(), ["A stream's chunk must be a Uint8Array"]);

    const { output, options: { memory } } = net.peers[0];
    assert.equal(memory.reserve(undefined), false);
    memory.release(NaN);
    output.enqueue(bytes("fine"));
    assert.equal(text(await net.run(readOne(healthy.readable))), "fine");
  }),

  "an upstream whose writes fail is a reset": dialling(
    () => ({ readable: new ReadableStream(), writable: new WritableStream({ write: fail }) }),
    async (connect) => {
      const socket = await connect();
      await write(socket.writable, "x");
      await assert.rejects(readAll(socket.readable), { code: "reset" });
    },
  ),

  "an upstream that opens at any moment after the guest left is reset": async () => {
    for (let ticks = 0; ticks < 12; ticks++) {
      const peer = new Peer();
      let open;
      const connect = () => new Promise((resolve) => open = resolve);
      await onNetwork({ upstream: { connect } }, async (net) => {
        const guest = net.rawGuest();
        guest.syn(OUTSIDE, 80);
        const steps = new Map([[3, () => open(peer)], [ticks + 0.5, guest.detach]]);
        for (let tick = 0; tick < 12; await (tick += 0.5)) steps.get(tick)?.();
        await net.settle();
        assert.ok(peer.isReset, `after ${ticks} ticks`);
      })();
    }
  },

  "a faulty resolver is a failed lookup": onNetwork({
    resolver: ({ name }) => ({ a: fail, b: () => "192.0.2.1", c: never, d: () => {} })[name](),
  }, async (net) => {
    const host = await net.host();
    for (const name of "abc") await assert.rejects(net.run(host.lookup(name)), /response code 2/);
    assert.deepEqual(await net.run(host.lookup("d")), ["198.18.0.1"]);
    assert.deepEqual(net.takeErrors(), [
      "broken",
      "A resolver must return { answers } or undefined",
      "No answer from the resolver in 4000 ms",
    ]);
  }),

  "a faulty link is detached, alone": onNetwork({}, async (net) => {
    const [broken, failed, healthy] = [net.rawGuest(), net.rawGuest(), net.rawGuest()];
    for (const guest of [broken, failed, healthy]) await guest.dial(OUTSIDE, 80);
    Object.assign(broken.link, { send: fail, close: fail });
    broken.ping(ROUTER);
    await net.settle();
    failed.listener.closed(new NetworkError("reset", "gone"));
    failed.ping(ROUTER);
    healthy.listener.receive(new ArrayBuffer(60));
    assert.throws(() => net.gateway.attach({ open: fail }), /broken/);
    assert.throws(() => net.gateway.attach(healthy.link), /twice/);
    healthy.ping(ROUTER);
    assert.ok((await healthy.one()).icmp && net.gateway.stats().bytesReceived > 0);
    assert.deepEqual(net.peers.map(({ isReset }) => isReset), [true, true, false]);
    const notBytes = "A link's frame must be a Uint8Array";
    assert.deepEqual(net.takeErrors(), ["broken", "broken", "gone", notBytes]);
  }),

  "a faulty listener harms nothing": onNetwork({}, async (net) => {
    for (const type of ["frame", "open", "close", "neighbor", "detach"]) {
      net.gateway.on(type, fail);
      net.gateway.on(type, () => Promise.reject(new Error("broken")));
    }
    (await net.rawGuest().dial(OUTSIDE, 80)).send({ payload: bytes("fine") });
    await net.settle();
    net.gateway.close();
    await net.settle();
    assert.deepEqual([net.peers[0].text, [...new Set(net.takeErrors())]], ["fine", ["broken"]]);
  }),

  "a listener may close the gateway at any event": async () => {
    for (let last = 1; last < 30; last++) {
      await onNetwork({ upstream: { connect: never, connectUdp: never } }, async (net) => {
        let events = 0;
        for (const type of ["frame", "open", "close", "neighbor"]) {
          net.gateway.on(type, () => ++events === last && net.gateway.close());
        }
        net.gateway.serve({}, never);
        const guest = net.rawGuest();
        guest.udp(OUTSIDE, 99, bytes("x"));
        guest.mac++;
        guest.syn(OUTSIDE, 80).send({ flags: 4 });
        guest.mac++;
        guest.udp(OUTSIDE, 98, bytes("x"));
        await guest.dialMany(2, ROUTER, 80);
      })();
    }
  },
};
