// The guest is Deno's own TLS client, which reaches the upstream through a socket on loopback.

import assert from "node:assert/strict";
import { createAuthority } from "../../../tls/mod.ts";
import { deferred, RawHttp, streamOf, toBytes, toText } from "../../support/http.ts";
import { dial } from "../../support/http_upstream.ts";
import { socketTo, startTls } from "../../support/http_tls.ts";

const authority = await createAuthority();
const GET = "GET / HTTP/1.1\r\nHost: a.test\r\n\r\n";
const at = (port, hostname = "a.test") => ({ hostname, port });
const echoUrl = (url) => new Response(url);

/** Runs `test` on an upstream that has the authority, and sees that nothing is left after it. */
async function withUpstream(answer, options, test) {
  const seen = await dial(answer, { authority, ...options });
  using sockets = new DisposableStack();
  const open = async (target) => sockets.use(await socketTo(await seen.connect(target)));
  const secure = async (socket, name = "a.test") =>
    new RawHttp(sockets.use(await startTls(await socket, name, authority)));
  await test({ ...seen, open, secure });
  seen.upstream.close();
  await seen.clock.advance(2000);
  assert.deepEqual([seen.memory.used, seen.clock.pendingTimers], [0, 0]);
}

Deno.test("TLS is known by its first bytes on any port, and so is plain HTTP", () =>
  withUpstream(echoUrl, {}, async ({ open, secure, connect }) => {
    for (const [port, url] of [[443, "https://a.test/"], [80, "https://a.test:80/"]]) {
      const wire = await secure(open(at(port)));
      for (let n = 0; n < 2; n++) assert.equal((await wire.send(GET).response()).body, url);
    }
    const plain = new RawHttp(await connect(at(443)));
    assert.equal((await plain.send(GET).response()).body, "http://a.test:443/");
  }));

Deno.test("without Host, the name comes from SNI, or else from what was dialled", () =>
  withUpstream(echoUrl, {}, async ({ open, secure }) => {
    for (const name of ["b.test", "8.8.8.8"]) {
      const wire = await secure(open(at(443, "8.8.8.8")), name);
      assert.equal((await wire.send("GET / HTTP/1.0\r\n\r\n").response()).body, `https://${name}/`);
    }
  }));

Deno.test("a redirect keeps each connection in its own scheme", () => {
  const answer = () => Response.redirect("https://b.test/");
  return withUpstream(answer, { upgradeToHttps: true }, async ({ open, secure, wire }) => {
    const locationOn = async (wire) => (await wire.send(GET).response()).fields.location;
    assert.equal(await locationOn(await secure(open(at(443)))), "https://b.test/");
    assert.equal(await locationOn(wire), "http://b.test/");
  });
});

Deno.test("a followed redirect to plain HTTP is shown to a guest that asked by TLS", async () => {
  for (const url of ["http://a.test/", "https://a.test/b"]) {
    const properties = { url: { value: url }, redirected: { value: true } };
    const answer = () => Object.defineProperties(new Response("page"), properties);
    await withUpstream(answer, {}, async ({ open, secure }) => {
      const { status, fields } = await (await secure(open(at(443)))).send(GET).response();
      assert.deepEqual([status, fields.location], [302, url]);
    });
  }
});

Deno.test("CONNECT carries TLS or plain HTTP, whose requests are checked in turn", () =>
  withUpstream(echoUrl, {}, async ({ open, secure, connect }) => {
    const request = (target) => `CONNECT ${target} HTTP/1.1\r\n\r\n`;
    const socket = await open(at(3128, "proxy.test"));
    await socket.write(toBytes(request("a.test:8443")));
    const answer = new Uint8Array(100);
    assert.match(
      toText(answer.subarray(0, await socket.read(answer))),
      /^HTTP\/1.1 200 .*\r\n\r\n$/,
    );
    const wire = await secure(socket);
    assert.equal((await wire.send(GET).response()).body, "https://a.test:8443/");
    assert.equal((await wire.send(GET.replace("a.test", "10.0.0.1")).response()).status, 403);
    assert.equal((await wire.send(request("a.test:443")).response()).status, 501);

    const plain = new RawHttp(await connect()).send(request("a.test:80") + GET);
    await plain.response("CONNECT");
    await plain.until("http://a.test/");
    for (const [target, status] of [["10.0.0.1:443", 403], ["a.test", 400], ["/", 400]]) {
      const refused = new RawHttp(await connect()).send(request(target));
      assert.match(await refused.rest(), new RegExp(`^HTTP/1.1 ${status} `));
    }
  }));

Deno.test("an upgrade inside TLS opens a secure WebSocket", () => {
  class Site {
    constructor(url) {
      queueMicrotask(() => {
        this.onopen();
        this.onmessage({ data: url });
        this.onclose({ code: 1000 });
      });
    }
    close() {}
  }
  const options = { webSockets: true, WebSocket: Site, lookup: () => Promise.resolve(["8.8.8.8"]) };
  const fields = "Upgrade: websocket\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: a\r\n";
  return withUpstream(assert.fail, options, async ({ open, secure }) => {
    const wire = await secure(open(at(443)));
    const text = await wire.send(GET.replace("Host", `${fields}Host`)).rest();
    assert.match(text, /^HTTP\/1.1 101 .*wss:\/\/a.test\/\x88/s);
  });
});

Deno.test("only a whole body ends with close_notify", async () => {
  for (const pieces of [["a", "b"], ["a", "b", new Error("cut")]]) {
    await withUpstream(() => new Response(streamOf(pieces)), {}, async ({ open, secure }) => {
      const rest = (await secure(open(at(443)))).send("GET / HTTP/1.0\r\n\r\n").rest();
      if (pieces.length === 2) assert.match(await rest, /\r\n\r\nab$/);
      else await assert.rejects(rest, /close_notify|reset/);
    });
  }
});

Deno.test("an upload by TLS is fetched though the guest resets right behind it", () => {
  const fetched = deferred();
  const answer = (_, { body }) => (fetched.resolve(toText(body)), new Response());
  return withUpstream(answer, {}, async ({ connect, secure }) => {
    const upstream = await connect(at(443));
    const writer = upstream.writable.getWriter();
    let resetsAfterWrite = false;
    const writable = new WritableStream({
      async write(bytes) {
        await writer.write(bytes);
        if (resetsAfterWrite) await writer.abort();
      },
    });
    using socket = await socketTo({ readable: upstream.readable, writable });
    const wire = await secure(socket);
    await wire.send(GET.replace("GET", "TRACE")).response();
    resetsAfterWrite = true;
    wire.send("POST / HTTP/1.1\r\nContent-Length: 5\r\n\r\nwhole");
    assert.equal(await fetched.promise, "whole");
  });
});

Deno.test("TLS is charged to the connection's budget, and a silent handshake ends", () =>
  withUpstream(echoUrl, {}, async ({ wire, memory, clock, limits }) => {
    await wire.writer.write(toBytes("\x16\x03\x01\x3f\x00\x01\x00\x3e\xfc" + "\0".repeat(12_000)));
    await clock.advance(0);
    assert(memory.used >= 8000);
    const ended = wire.rest().catch(() => {});
    await clock.advance(600_000);
    await ended;
    assert.equal(limits.length, 1);
  }));
