import assert from "node:assert/strict";
import { once } from "node:events";
import WebSocket, { WebSocketServer } from "ws";
import { shareSystemLookup } from "../../../adapters/_policy/lookup.ts";
import { encodeWebSocketMessage, WebSocketParser } from "../../../http/mod.ts";
import { systemClock } from "../../../internal/clock.ts";
import { toBytes } from "../../support/http.ts";
import { dial } from "../../support/http_upstream.ts";

const upgrade = (host, fields = "") =>
  `GET /a?b HTTP/1.1\r\nHost: ${host}\r\nConnection: Upgrade\r\nUpgrade: WebSocket\r\n${fields}` +
  "Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: dGhlIHNhbXBsZSBub25jZQ==\r\n\r\n";

/** Asks for the upgrade, and gives the guest's end as messages. */
async function open(host, options, fields) {
  const connection = await dial(undefined, { webSockets: true, ...options });
  const { wire } = connection;
  const response = await wire.send(upgrade(host, fields)).response();
  const parser = new WebSocketParser({ fromServer: true });
  parser.feed(toBytes(wire.text.slice(wire.text.indexOf("\r\n\r\n") + 4)));
  return {
    ...connection,
    response,
    send: (message) => wire.writer.write(encodeWebSocketMessage(message, { mask: 1 })),
    /** Gives `undefined` at the end of the connection. */
    async next() {
      for (let message, bytes; !message; parser.feed(bytes)) {
        if ((message = parser.next())) return message;
        if (!(bytes = (await wire.reader.read()).value)) return;
      }
    },
  };
}

/** A site's WebSocket that the test drives, as the `WebSocket` option. */
async function openFake(options = {}, members = {}) {
  let site;
  class Fake {
    sent = [];
    closes = [];
    bufferedAmount = 0;
    constructor() {
      site = Object.assign(this, members);
      queueMicrotask(() => this.onopen());
    }
    send = (data) => this.sent.push(data);
    close = (code) => this.closes.push(code);
  }
  const lookup = () => Promise.resolve(["8.8.8.8"]);
  const guest = await open("a.test", { WebSocket: Fake, lookup, ...options });
  return { ...guest, site };
}

const CLASSES = [["the runtime's class", undefined], ["ws", WebSocket]];

for (const [name, Class] of CLASSES) {
  Deno.test(`fields, subprotocols, messages and close codes pass, over ${name}`, async () => {
    const server = new WebSocketServer({ host: "127.0.0.1", port: 0, handleProtocols: () => "B" });
    server.on("connection", (socket) => {
      socket.send("first");
      socket.on("message", (data, binary) => socket.send(data, { binary }));
    });
    await once(server, "listening");
    const accepted = once(server, "connection");
    const { response, send, next, requests } = await open(
      `127.0.0.1:${server.address().port}`,
      { allow: ["127.0.0.1"], WebSocket: Class, clock: systemClock },
      "Cookie: a=1\r\nSec-WebSocket-Protocol: a, B\r\n",
    );
    const [socket, { url, headers }] = await accepted;
    assert.deepEqual([url, headers.cookie], ["/a?b", "a=1"]);
    assert.deepEqual([response.status, (await requests.next()).status], [101, 101]);
    assert.deepEqual(response.fields, {
      upgrade: "websocket",
      connection: "upgrade",
      "sec-websocket-accept": "s3pPLMBiTxaQ9kYGzzhZRbK+xOo=",
      "sec-websocket-protocol": "B",
    });
    assert.equal((await next()).data, "first");
    const data = new Uint8Array(70_000).fill(9);
    for (const message of [{ type: "text", data: "" }, { type: "binary", data }]) {
      send(message);
      assert.deepEqual(await next(), message);
    }
    send({ type: "ping", data: data.subarray(0, 2) });
    assert.equal((await next()).type, "pong");
    const close = { type: "close", code: 4001, reason: "done" };
    const closed = once(socket, "close");
    send(close);
    assert.deepEqual([await next(), await next(), (await closed)[0]], [close, undefined, 4001]);
    await new Promise((resolve) => server.close(resolve));
  });
}

Deno.test("an upgrade that is not carried is refused, and never fetched", async () => {
  const on = { webSockets: true, WebSocket: assert.fail };
  for (
    const [request, options, status] of [
      // The user's own fetch is in use, and a WebSocket would go around it.
      [upgrade("a.test"), {}, 501],
      [upgrade("a.test").replace("WebSocket\r", "SPDY/3.1\r"), on, 501],
      [upgrade("a.test").replace("13", "8"), on, 501],
      [upgrade("10.0.0.1"), on, 403],
      [upgrade("a.test"), { ...on, lookup: () => Promise.resolve(["10.0.0.1"]) }, 403],
      [upgrade("a.test"), { ...on, deny: ["a.test"] }, 403],
      [upgrade("8.8.8.8"), { ...on, budget: 1000 }, 503],
    ]
  ) {
    const { wire, urls } = await dial(undefined, options);
    assert.deepEqual([(await wire.send(request).response()).status, urls], [status, []]);
  }
});

Deno.test("a WebSocket's name is resolved for the policy, though a fetch's is not", async () => {
  shareSystemLookup(() => Promise.resolve(["10.0.0.1"]));
  try {
    const { wire } = await dial(undefined, { webSockets: true, WebSocket: assert.fail });
    assert.equal((await wire.send("GET http://a.test/ HTTP/1.1\r\n\r\n").response()).status, 200);
    assert.equal((await wire.send(upgrade("a.test")).response()).status, 403);
  } finally {
    shareSystemLookup(undefined);
  }
});

Deno.test("a site that refuses the upgrade is a 502", async () => {
  const refuse = () => new Response(null, { status: 401 });
  await using site = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, refuse);
  for (const Class of [undefined, WebSocket]) {
    const options = { allow: ["127.0.0.1"], WebSocket: Class };
    const { response, memory, requests } = await open(`127.0.0.1:${site.addr.port}`, options);
    assert.match(`${response.status} ${(await requests.next()).cause}`, /^502 .*401/);
    assert.equal(memory.used, 0);
  }
});

Deno.test("a cut on either side does not look like a clean close", async () => {
  const bySite = await openFake();
  bySite.site.onmessage({ data: "last" });
  bySite.site.onclose({ code: 1006 });
  assert.deepEqual([(await bySite.next()).data, await bySite.next()], ["last", undefined]);

  for (const cut of [(wire) => wire.reset(), (wire) => wire.writer.close()]) {
    const { wire, site, clock, memory } = await openFake();
    await cut(wire);
    await clock.advance(0);
    assert.deepEqual([site.closes[0], memory.used], [4999, 0]);
  }
});

Deno.test("a close has no code if the site's had none, and the guest's own if it began it", async () => {
  const bySite = await openFake();
  bySite.site.onclose({ code: 1005, reason: "" });
  assert.deepEqual(await bySite.next(), { type: "close" });

  const { site, send, next } = await openFake();
  site.close = (code) => {
    if (code !== 1000) throw new Error("A standard WebSocket cannot send that");
    site.onclose({ code });
  };
  const close = { type: "close", code: 1001, reason: "away" };
  send(close);
  assert.deepEqual(await next(), close);
});

Deno.test("a site that never accepts is hung up on, and the guest gets a 504", async () => {
  const created = Promise.withResolvers();
  class Silent {
    constructor() {
      created.resolve(this);
    }
    close = () => this.isClosed = true;
  }
  const options = { webSockets: true, WebSocket: Silent, fetchTimeoutMs: 5 };
  const { wire, clock, memory } = await dial(undefined, options);
  const response = wire.send(upgrade("8.8.8.8")).response();
  const site = await created.promise;
  await clock.advance(5);
  assert.deepEqual([(await response).status, site.isClosed, memory.used], [504, true, 0]);
});

Deno.test("messages that have gone to the site are no longer charged", async () => {
  const { site, send, clock } = await openFake({ budget: 600_000 });
  for (let n = 0; n < 20; n++) await send({ type: "binary", data: new Uint8Array(50_000) });
  await clock.advance(0);
  assert.equal(site.sent.length, 20);
});

Deno.test("a message over the limit closes both sides, whichever sent it", async () => {
  const data = "x".repeat(101);
  for (const isGuests of [true, false]) {
    const { send, site, next, limits } = await openFake({ maxMessageSize: 100 });
    if (isGuests) send({ type: "text", data });
    else site.onmessage({ data });
    assert.equal((await next()).code, 1009);
    assert.deepEqual([site.sent, site.closes[0], limits], [[], 4999, ["maxMessageSize"]]);
  }
});

Deno.test("a slow guest pauses the site, or else is told that messages were lost", async () => {
  const data = new ArrayBuffer(100_000);
  let isPaused = false;
  const pausing = await openFake({}, {
    pause: () => isPaused = true,
    resume: () => isPaused = false,
  });
  let count = 0;
  for (; !isPaused; count++) pausing.site.onmessage({ data });
  assert(count <= 3);
  while (count--) await pausing.next();
  await pausing.clock.advance(0);
  assert(!isPaused);

  for (const options of [{ maxMessageSize: 200_000 }, { budget: 600_000 }]) {
    const { site, next, memory } = await openFake(options);
    for (let n = 0; n < 100; n++) site.onmessage({ data });
    assert(memory.used < 1e6);
    let message;
    while ((message = await next()).type === "binary");
    assert.equal(message.code, 1013);
  }
});

Deno.test("a slow site makes the guest wait", async () => {
  const { site, send, clock } = await openFake();
  site.bufferedAmount = 1 << 20;
  for (const data of "ab") {
    send({ type: "text", data });
    await clock.advance(100);
  }
  assert.deepEqual(site.sent, ["a"]);
  site.bufferedAmount = 0;
  await clock.advance(100);
  assert.deepEqual(site.sent, ["a", "b"]);
});

for (const [name, Class] of CLASSES) {
  Deno.test(`a site that is cut, or breaks the protocol, is a cut, over ${name}`, async () => {
    const server = new WebSocketServer({ host: "127.0.0.1", port: 0 });
    await once(server, "listening");
    const options = { allow: ["127.0.0.1"], WebSocket: Class, clock: systemClock };
    const endWith = (bytes) => (socket) => socket.end(toBytes(bytes));
    for (
      const end of [
        (socket) => socket.resetAndDestroy(),
        endWith(""),
        endWith("\x83\x00"), // a reserved opcode
        endWith("\x81\x01\xff"), // text that is not UTF-8
        endWith("\x88\x02\x00\x07"), // a close code that is never sent
      ]
    ) {
      const accepted = once(server, "connection");
      const { next } = await open(`127.0.0.1:${server.address().port}`, options);
      const [peer, { socket }] = await accepted;
      end(socket);
      // The runtime may name the site's fault.
      assert([undefined, 1002, 1007].includes((await next())?.code));
      peer.terminate();
    }
    await new Promise((resolve) => server.close(resolve));
  });
}
