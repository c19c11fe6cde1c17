import assert from "node:assert/strict";
import { once } from "node:events";
import { WebSocket } from "ws";
import { serveRelay } from "../../../adapters/relay/mod.ts";
import { webSocketLink } from "../../../adapters/websocket/mod.ts";
import { createHost, NetworkError } from "../../../mod.ts";
import { FakeClock } from "../../../stack/testing/mod.ts";
import { startOnNode } from "../../support/node_process.ts";
import { collect, pattern, send, until } from "../../support/wisp.ts";

async function start(options) {
  const relay = await serveRelay(options);
  return { ...relay, [Symbol.asyncDispose]: relay.close };
}

async function join(url, wrap = (link) => link) {
  const guest = createHost();
  guest.attach(wrap(webSocketLink(new WebSocket(url))));
  await guest.requestLease();
  return guest;
}

/** The status with which the relay answers an upgrade. */
function statusOf(url, options) {
  return new Promise((resolve) => {
    const socket = new WebSocket(url, options);
    socket.on("open", () => socket.once("close", () => resolve(101)).close());
    socket.on("error", ({ message }) => resolve(Number(/\d{3}/.exec(message))));
  });
}

Deno.test("each client of a relay has a gateway of its own, which ends with it", async () => {
  const gateways = [];
  await using relay = await start({
    onGateway(gateway, { hostname }) {
      const text = `${gateways.push(gateway)} from ${hostname}`;
      gateway.serve({}, () => new Response(text));
    },
  });
  using first = await join(relay.url);
  using second = await join(relay.url);
  const get = async (guest) => (await guest.fetch("http://192.168.86.1/")).text();
  assert.deepEqual([await get(first), await get(second)], ["1 from 127.0.0.1", "2 from 127.0.0.1"]);
  assert.deepEqual(gateways.map((gateway) => gateway.neighbors().length), [1, 1]);

  const waiting = gateways[0].listen({ port: 1 }).accept();
  first.close();
  await assert.rejects(waiting, { name: "NetworkError", code: "closed" });
  assert.equal(await get(second), "2 from 127.0.0.1");
});

Deno.test("a relay refuses a wrong password and another site's page", async () => {
  await using relay = await start({ password: "a b&c" });
  const url = `${relay.url}any/path?password=${encodeURIComponent("a b&c")}`;
  assert.equal(await statusOf(relay.url), 401);
  assert.equal(await statusOf(`${relay.url}?password=%`), 401);
  assert.equal(await statusOf(url, { origin: "https://other.test" }), 403);
  assert.equal(await statusOf(url), 101);
  assert.deepEqual(relay.stats().limitsHit, { password: 2, origins: 1 });
});

Deno.test("a relay's guests reach loopback only once it is allowed", async () => {
  for (const allow of [[], ["127.0.0.1"]]) {
    await using relay = await start({ allow });
    using guest = await join(relay.url);
    assert.equal(await guest.probe(relay.localAddress), allow.length > 0);
  }
});

Deno.test("a relay checks its options before it listens", async () => {
  await assert.rejects(serveRelay({ password: "" }), TypeError);
  await assert.rejects(serveRelay({ gateway: { mtu: 1 } }), RangeError);
  await assert.rejects(serveRelay({ upstream: {}, allow: ["10.0.0.0/8"] }), TypeError);
});

Deno.test("a throwing hook drops only its client, and rubbish drops nobody", async () => {
  const errors = [];
  let clients = 0;
  await using relay = await start({
    onError: (error) => errors.push(error.message),
    onGateway: () => clients++ === 0 && assert.fail("hook"),
  });
  await once(new WebSocket(relay.url), "close");
  const socket = new WebSocket(relay.url);
  await once(socket, "open");
  for (const rubbish of ["text", new Uint8Array(0), new Uint8Array(70_000)]) socket.send(rubbish);
  using guest = createHost();
  guest.attach(webSocketLink(socket));
  await guest.requestLease();
  assert.deepEqual(errors, ["hook"]);
});

Deno.test("a paused emulator behind a live WebSocket is not cut", async () => {
  const clock = new FakeClock();
  let gateway;
  let isPaused = false;
  await using relay = await start({ gateway: { clock }, onGateway: (made) => gateway = made });
  using guest = await join(relay.url, (link) => ({
    ...link,
    open: (listener) =>
      link.open({ ...listener, receive: (frame) => isPaused || listener.receive(frame) }),
  }));
  const listener = gateway.listen({ port: 1 });
  const socket = await guest.connect({ hostname: gateway.address, port: 1 });
  const accepted = await listener.accept();
  isPaused = true;
  const sent = new Response("still here").body.pipeTo(accepted.writable);
  await clock.advance(3_600_000);
  isPaused = false;
  await clock.advance(60_000);
  assert.equal(await new Response(socket.readable).text(), "still here");
  await sent;
});

Deno.test("a relay runs on Node", async () => {
  const node = await startOnNode(`
    import { serveRelay } from "./adapters/relay/mod.ts";
    const onGateway = (gateway) => gateway.serve({}, () => new Response(new Uint8Array(1e6)));
    console.log((await serveRelay({ onGateway })).url);`);
  try {
    using guest = await join(node.line);
    assert.equal((await (await guest.fetch("http://192.168.86.1/")).bytes()).length, 1e6);
  } finally {
    await node.close();
  }
});

Deno.test("a relay keeps its guests to the lists, and reports what it refuses", async () => {
  const [dialled, refusals] = [[], []];
  await using relay = await start({
    upstream: { connect: ({ hostname }) => (dialled.push(hostname), new TransformStream()) },
    only: ["ok.test:80"],
    onRefusal: ({ hostname, protocol, rule }) => refusals.push(`${protocol} ${hostname} ${rule}`),
  });
  using guest = await join(relay.url);
  await guest.connect({ hostname: "ok.test", port: 80 });
  await assert.rejects(guest.connect({ hostname: "ok.test", port: 81 }), NetworkError);
  await assert.rejects(guest.connect({ hostname: "other.test", port: 80 }), NetworkError);
  assert.deepEqual([dialled, refusals], [["ok.test"], ["tcp ok.test only", "dns other.test only"]]);
});

Deno.test("an upload that was acknowledged outlives its client's WebSocket", async () => {
  const pipe = new TransformStream();
  let gateway;
  await using relay = await start({
    upstream: { connect: () => ({ readable: new ReadableStream(), writable: pipe.writable }) },
    onGateway: (made) => gateway = made,
  });
  const socket = new WebSocket(relay.url);
  using guest = createHost();
  guest.attach(webSocketLink(socket));
  await guest.requestLease();
  const { writable } = await guest.connect({ hostname: "slow.test", port: 80 });
  const closed = gateway.listen({ port: 1 }).accept().catch(({ code }) => code);
  for (let count = 0; count < 3; count++) await send(writable, pattern(10_000));
  await until(() => gateway.connections()[0].bytesReceived === 30_000);
  socket.terminate();
  await until(() => !relay.stats().clients);
  assert.equal((await collect(pipe.readable)).data.length, 30_000);
  assert.equal(await closed, "closed");
});

Deno.test("a guest that reconnects finds no stand-in given to another name", async () => {
  await using relay = await start();
  async function standInFor(name) {
    using guest = await join(relay.url);
    return (await guest.lookup(name))[0];
  }
  assert.notEqual(await standInFor("a.example"), await standInFor("b.example"));
});
