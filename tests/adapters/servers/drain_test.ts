// A server that shuts down says so, finishes what it has begun, and fails no dial.

import assert from "node:assert/strict";
import { once } from "node:events";
import { WebSocket } from "ws";
import { corsProxyHandler } from "../../../adapters/cors-proxy/mod.ts";
import { serveRelay } from "../../../adapters/relay/mod.ts";
import { webSocketLink } from "../../../adapters/websocket/mod.ts";
import { wispUpstream } from "../../../adapters/wisp/mod.ts";
import { serveWisp } from "../../../adapters/wisp-server/mod.ts";
import { createHost } from "../../../mod.ts";
import { FakeClock } from "../../../stack/testing/mod.ts";
import { healthOf, knock, viaProxy } from "../../support/servers.ts";
import { bytes, close, collect, credit, data, dialWispJs, echoes } from "../../support/wisp.ts";
import { info, record, scriptedUpstream, TARGET, testWith, until } from "../../support/wisp.ts";

const upstream = { connect: () => new TransformStream() };
const DRAIN = { type: "end", streamId: 0 };

Deno.test("Wisp: told of a drain, our client dials elsewhere, and hangs up when it is done", async () => {
  const { clock, sockets, upstream } = scriptedUpstream();
  const greet = (socket) => socket.deliver(info([0xd0, 0, 0, 1, 0]), credit(0, 128));
  const first = upstream.connect(TARGET);
  greet(sockets[0]);
  const { readable } = await first;
  sockets[0].deliver(DRAIN);
  const second = upstream.connect(TARGET);
  greet(sockets[1]);
  await second;
  assert.deepEqual(sockets.map((socket) => socket.sentOf("connect").length), [1, 1]);

  sockets[0].deliver(data(1, bytes("rest")), { type: "end", streamId: 1 }, close(1, 2));
  assert.equal(await new Response(readable).text(), "rest");
  await upstream.connect(TARGET);
  assert.deepEqual(sockets.map(({ readyState }) => readyState), [3, 1]);

  sockets[1].deliver(DRAIN);
  upstream.close();
  await clock.advance(0);
  assert.deepEqual([sockets[1].readyState, clock.pendingTimers], [3, 0]);
});

testWith("Wisp: a lone server that drains still serves the clients that it has", async (use) => {
  const server = use(await serveWisp({ upstream, clock: new FakeClock() }));
  const [ours, theirs] = [use(wispUpstream(server.url)), await dialWispJs(server.url)];
  const [old, theirOld] = [await ours.connect(TARGET), theirs.create_stream("a.test", 7)];
  await until(() => server.stats().streams === 2);
  const closed = server.close();
  assert.equal(await healthOf(server.url), "503 draining");
  assert.equal((await knock(server.url)).status, 503);

  await echoes(old);
  const fresh = await ours.connect(TARGET);
  await echoes(fresh);
  const theirFresh = theirs.create_stream("a.test", 7);
  const echoed = record(theirFresh);
  theirFresh.send(bytes("ping"));
  await until(() => echoed.size === 4);

  for (const { readable } of [old, fresh]) await readable.cancel();
  for (const stream of [theirOld, theirFresh]) stream.close();
  await closed;
});

testWith("relay: a drain lets idle guests go, and busy ones finish in time", async (use) => {
  const clock = new FakeClock();
  const relay = use(await serveRelay({ upstream, clock, shutdownMs: 20_000 }));
  const [idle, finishing, endless] = await Promise.all([1, 2, 3].map(async () => {
    const [guest, socket] = [use(createHost()), new WebSocket(relay.url)];
    guest.attach(webSocketLink(socket));
    await guest.requestLease();
    return { guest, socket, closed: once(socket, "close") };
  }));
  const old = await finishing.guest.connect(TARGET);
  const unfinished = await endless.guest.connect(TARGET);
  const closed = relay.close();
  assert.equal((await idle.closed)[0], 1001);
  assert.equal(await healthOf(relay.url), "503 draining");

  for (const { readable, writable } of [await finishing.guest.connect(TARGET), old]) {
    await new Response("last").body.pipeTo(writable);
    assert.equal(await new Response(readable).text(), "last");
  }
  await until(() => clock.advance(10).then(() => finishing.socket.readyState === WebSocket.CLOSED));
  assert.equal(endless.socket.readyState, WebSocket.OPEN);
  await clock.advance(20_000);
  assert.ok((await collect(unfinished.readable)).error);
  await closed;
});

Deno.test("CORS proxy: a drain lets a response finish, and cuts one that takes too long", async () => {
  const [clock, writers] = [new FakeClock(), []];
  function fetch() {
    const { readable, writable } = new TransformStream();
    writers.push(writable.getWriter());
    return new Response(readable);
  }
  const handler = corsProxyHandler({ clock, fetch, shutdownMs: 5000 });
  const ask = () => viaProxy("http://localhost/", "http://site.test/", { send: handler });
  const [finishing, endless] = [await ask(), await ask()];
  const closed = handler.close();
  assert.equal((await handler(new Request("http://localhost/health"))).status, 503);
  await assert.rejects(ask(), /shutting down/);

  await clock.advance(4999);
  writers[0].write(bytes("whole"));
  writers[0].close();
  assert.equal(await finishing.text(), "whole");
  await clock.advance(1);
  await assert.rejects(endless.text());
  await assert.rejects(writers[1].closed);
  await closed;
});
