import assert from "node:assert/strict";
import { connectToHandler, serveHttp } from "../../http/mod.ts";
import { FakeClock } from "../../stack/testing/fake_clock.ts";
import { deferred, RawHttp, streamOf, streamPair, toBytes, toText } from "../support/http.ts";

const GET = "GET / HTTP/1.1\r\nHost: a\r\n\r\n";
const post = (fields) => `POST / HTTP/1.1\r\nHost: a\r\n${fields}\r\n\r\n`;
const never = new Promise(() => {});

function serve(handler, options) {
  const [near, far] = streamPair();
  const seen = { clock: new FakeClock(), limits: [], errors: [] };
  const served = serveHttp(far, handler, {
    clock: seen.clock,
    onLimit: (name) => seen.limits.push(name),
    onError: (error) => seen.errors.push(error),
    ...options,
  });
  return { wire: new RawHttp(near), served, ...seen };
}

Deno.test("serveHttp answers pipelined requests in order, and ends after a half-close", async () => {
  const { wire, served, clock } = serve(async (request) => {
    return new Response(`${request.method} ${request.url} ${await request.text()}`);
  });
  wire.send(GET + post("Transfer-Encoding: chunked") + "1\r\nx\r\n0\r\n\r\n")
    .send("DELETE http://b:81//c HTTP/1.1\r\nHost: a\r\nContent-Length: 1\r\n\r\ny");
  wire.writer.close();
  for (const body of ["GET http://a/ ", "POST http://a/ x", "DELETE http://b:81//c y"]) {
    const response = await wire.response();
    assert.deepEqual([response.body, response.fields["content-length"]], [body, `${body.length}`]);
  }
  await wire.rest();
  await served;
  assert.equal(clock.pendingTimers, 0);
});

Deno.test("serveHttp keeps the connection across HEAD, 204, 304, empty and unread bodies", async () => {
  const replies = [
    new Response("hello", { headers: { "content-length": "5" } }),
    new Response(null, { status: 204 }),
    new Response(null, { status: 304 }),
    new Response(null),
    new Response("end"),
  ];
  const { wire } = serve(() => replies.shift());
  wire.send(GET.replace("GET", "HEAD") + GET + GET + post("Content-Length: 3") + "ab");
  assert.equal((await wire.response("HEAD")).fields["content-length"], "5");
  for (const length of [undefined, undefined, "0"]) {
    const { fields } = await wire.response();
    assert.deepEqual([fields["content-length"], fields["transfer-encoding"]], [length, undefined]);
  }
  assert.equal((await wire.send("c" + GET).response()).body, "end");
});

Deno.test("serveHttp sends 100 only when the handler reads, and otherwise closes", async () => {
  const head = post("Expect: 100-Continue\r\nContent-Length: 2");
  const echo = serve((request) => new Response(request.body)).wire.send(head);
  assert.equal((await echo.response()).status, 100);
  assert.equal((await echo.send("ok").response()).body, "ok");
  const refusal = serve(() => new Response("no", { status: 401 })).wire.send(head);
  assert.match(await refusal.rest(), /^HTTP\/1.1 401 [^]*Connection: close\r\n\r\nno$/);
});

Deno.test("serveHttp never chunks to HTTP/1.0, or when told not to", async () => {
  for (const [request, chunked] of [["GET / HTTP/1.0\r\n\r\n", true], [GET, false]]) {
    const { wire } = serve(() => new Response(streamOf(["a", "b"])), { chunked });
    assert.match(await wire.send(request).rest(), /Connection: close\r\n\r\nab$/);
  }
});

Deno.test("serveHttp does not hold a head or a piece back for a slow body", async () => {
  const piece = deferred();
  const { wire } = serve(() => new Response(streamOf([piece.promise, never])));
  await wire.send(GET).until("chunked\r\n\r\n");
  piece.resolve("a");
  assert.match(await wire.until("a\r\n"), /\r\n\r\n1\r\na\r\n$/);
});

Deno.test("a handler that throws or gives no response makes a 500, and serving goes on", async () => {
  const handlers = [() => Promise.reject(new Error("secret")), () => {}, () => new Response("ok")];
  const { wire, errors } = serve(() => handlers.shift()());
  for (const status of [500, 500, 200]) {
    assert.equal((await wire.send(GET).response()).status, status);
  }
  assert.deepEqual([errors.length, errors[0].message], [2, "secret"]);
  assert(!wire.text.includes("secret"));
});

Deno.test("a body that fails or misses its length ends in a reset", async () => {
  for (
    const [pieces, length] of [
      [["a", new Error("cut")]],
      [["ab", new Error("cut")], "2"],
      [["a"], "2"],
      [["a", "b", "c", "d"], "3"],
    ]
  ) {
    const headers = length && { "content-length": length };
    const { wire, served, errors } = serve(() => new Response(streamOf(pieces), { headers }));
    await assert.rejects(wire.send("GET / HTTP/1.0\r\n\r\n").response(), { code: "reset" });
    await served;
    assert.equal(errors.length, 1);
  }
});

Deno.test("serveHttp refuses bad requests and closes", async () => {
  for (
    const [request, status] of [
      ["\x16\x03\x01", 400],
      [post("Host: b"), 400],
      [GET.replace("Host: a", "Host: a/b"), 400],
      [GET.replace("Host: a", "Connection: close"), 400],
      [post("Transfer-Encoding: chunked") + "zz\r\n", 400],
      [post("Transfer-Encoding: gzip, chunked"), 501],
      ["CONNECT a:443 HTTP/1.1\r\n\r\n", 501],
    ]
  ) {
    const { wire, errors } = serve(async (request) => new Response(await request.text()));
    assert.match(await wire.send(request).rest(), new RegExp(`^HTTP/1.1 ${status} `));
    assert.deepEqual(errors, []);
  }
});

Deno.test("a request cut by a half-close never reaches the handler as whole", async () => {
  const { wire } = serve(async (request) => new Response(await request.text()));
  wire.send(post("Content-Length: 5") + "ab").writer.close();
  assert.equal((await wire.response()).status, 400);
});

Deno.test("a head is limited in size and time, but an idle connection is not", async () => {
  const large = serve(() => new Response(), { maxHeadSize: 100 });
  assert.equal((await large.wire.send(post("A: " + "a".repeat(99))).response()).status, 431);
  assert.deepEqual(large.limits, ["maxHeadSize"]);

  const { wire, clock, limits } = serve(() => new Response());
  await wire.send(GET + "\r\n").response();
  await clock.advance(1e9);
  for (const byte of "GET /a") {
    assert.deepEqual(limits, []);
    wire.send(byte);
    await clock.advance(10_000);
  }
  assert.equal((await wire.response()).status, 408);
  assert.deepEqual([limits, clock.pendingTimers], [["headTimeoutMs"], 0]);
});

Deno.test("a client that does not read is held back, and loses nothing", async () => {
  const limits = [];
  let answered = 0, written = 0;
  const wire = new RawHttp(connectToHandler((exchange) => {
    return exchange.respond({ status: 200, headers: [], body: toBytes(`${answered++}`) });
  }, { maxPipelinedSize: 200, onLimit: (name) => limits.push(name) }));
  for (let n = 0; n < 100; n++) wire.writer.write(toBytes(GET)).then(() => written++);
  await new FakeClock().advance(0);
  assert(written < 12 && answered < 3);
  assert.deepEqual(limits, ["maxPipelinedSize"]);
  for (let n = 0; n < 100; n++) assert.equal((await wire.response()).body, `${n}`);
});

Deno.test("an abort is heard while input is held back", async () => {
  const aborted = deferred();
  const wire = new RawHttp(connectToHandler((exchange) => {
    exchange.onAbort = aborted.resolve;
    return never;
  }, { maxPipelinedSize: 10 }));
  wire.send(GET + GET);
  await new FakeClock().advance(0);
  wire.writer.abort().catch(() => {});
  assert.equal((await aborted.promise).code, "reset");
});

Deno.test("a reset aborts the request's signal and cancels the body", async () => {
  const cancelled = deferred();
  let signal;
  const { wire, served } = serve((request) => {
    signal = request.signal;
    return new Response(streamOf(["a", never], cancelled.resolve));
  });
  await wire.send(GET).until("1\r\na");
  await wire.reset();
  await Promise.all([served, cancelled.promise]);
  assert(signal.aborted);
});

Deno.test("listeners that throw do no harm", async () => {
  const fail = () => assert.fail("listener");
  const { wire } = serve(fail, { onError: fail, onLimit: fail, maxHeadSize: 50 });
  assert.equal((await wire.send(GET).response()).status, 500);
  assert.equal((await wire.send("A".repeat(60)).response()).status, 414);
});

Deno.test("the runtime's fetch talks to serveHttp over a socket", async () => {
  const listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const served = listener.accept().then((socket) => {
    return serveHttp(socket, async (request) => new Response(await request.arrayBuffer()));
  });
  const client = Deno.createHttpClient({});
  for (const size of [0, 5, 3 << 20]) {
    const body = new Uint8Array(size).map((_, at) => at % 251);
    const url = `http://127.0.0.1:${listener.addr.port}/`;
    assert.deepEqual(await (await fetch(url, { method: "PUT", body, client })).bytes(), body);
  }
  client.close();
  listener.close();
  await served;
});

Deno.test("what arrived before a reset is still served, if it changes something", async () => {
  const served = [];
  const wire = new RawHttp(connectToHandler(async (exchange) => {
    const aborted = new Promise((resolve) => exchange.onAbort = resolve);
    assert.equal((await aborted).code, "reset");
    const body = await exchange.read().then(toText, ({ code }) => code);
    served.push(`${exchange.head.method} ${body}`);
  }));
  const upload = (body) => post("Content-Length: 2") + body;
  await wire.writer.write(toBytes(upload("ab") + GET + upload("cd") + upload("")));
  await wire.reset();
  await new FakeClock().advance(0);
  assert.deepEqual(served, ["POST ab", "POST cd", "POST reset"]);
});

/** A client of a server that takes each CONNECT, and the server's end of the tunnel. */
async function openTunnel(early = "") {
  const [clock, tunnel, closed] = [new FakeClock(), deferred(), deferred()];
  const wire = new RawHttp(connectToHandler(
    (exchange) => Promise.resolve(tunnel.resolve(exchange.tunnel())),
    { clock, onClose: closed.resolve, maxPipelinedSize: 100 },
  ));
  await wire.send("CONNECT a:443 HTTP/1.1\r\n\r\n" + early).until("\r\n\r\n");
  assert.equal(wire.text, "HTTP/1.1 200 OK\r\n\r\n");
  wire.text = "";
  return { wire, far: new RawHttp(await tunnel.promise), clock, closed: closed.promise };
}

Deno.test("a tunnel carries early bytes, and each direction ends by itself", async () => {
  for (const clientEndsFirst of [true, false]) {
    const { wire, far, clock, closed } = await openTunnel("early ");
    const [first, second] = clientEndsFirst ? [wire, far] : [far, wire];
    first.send("one").writer.close();
    assert.match(await second.rest(), /one$/);
    second.send("two").writer.close();
    assert.match(await first.rest(), /two$/);
    assert.match(far.text, /^early /);
    await closed;
    assert.equal(clock.pendingTimers, 0);
  }
});

Deno.test("a tunnel holds a sender back, and gives a reset after what came before it", async () => {
  const { wire, far, clock } = await openTunnel();
  let written = 0;
  for (let n = 0; n < 9; n++) {
    wire.writer.write(toBytes("x".repeat(60))).then(() => written++, () => {});
  }
  await clock.advance(0);
  assert.equal(written, 1);
  await wire.reset();
  await assert.rejects(far.rest(), { code: "reset" });
  assert.deepEqual([far.text.length, clock.pendingTimers], [120, 0]);
});

Deno.test("a tunnel that nobody reads still hears of a reset, and passes one on", async () => {
  const unread = await openTunnel("early");
  await unread.wire.reset();
  await assert.rejects(unread.clock.runUntil(unread.far.writer.closed), { code: "reset" });
  const { wire, far } = await openTunnel();
  far.writer.abort();
  await assert.rejects(wire.rest(), { code: "reset" });
});

Deno.test("onTls takes a connection only at its first byte, and secure makes URLs https", async () => {
  const onTls = (stream) => stream.readable.pipeTo(stream.writable);
  const echo = serve(() => new Response(), { onTls }).wire.send("").send("\x16\x03");
  assert.equal(await echo.until("\x03"), "\x16\x03");
  const { wire } = serve(({ url }) => new Response(url), { onTls, secure: true });
  assert.equal((await wire.send(GET).response()).body, "https://a/");
  assert.equal((await wire.send("\x16\x03").response()).status, 400);
});

Deno.test("a server's caller is told of a mistake by name", async () => {
  assert.throws(() => connectToHandler(), /TypeError: handler/);
  assert.throws(() => serveHttp(streamPair()[0], {}), /TypeError: handler/);
  for (const [name, value] of [["headTimeoutMs", "1"], ["chunked", 0], ["onError", "log"]]) {
    assert.throws(() => serve(() => new Response(), { [name]: value }), new RegExp(name));
  }
  const errors = [];
  const handlers = [
    (e) => e.respond({ status: 200, headers: [], body: "text" }),
    (e) => e.tunnel(),
  ];
  const wire = new RawHttp(connectToHandler((exchange) => handlers.shift()(exchange), {
    onError: (error) => errors.push(error.message),
  }));
  for (let n = 0; n < 2; n++) assert.equal((await wire.send(GET).response()).status, 500);
  assert.deepEqual(errors, [
    "body must be a Uint8Array",
    "Only a CONNECT or an upgrade can be tunnelled",
  ]);
});

Deno.test("after a reset, a tunnel's writer is held and then failed", async () => {
  const { wire, far, clock } = await openTunnel("unread");
  await wire.reset();
  let written = 0;
  const writing = (async () => {
    while (written < 100) await far.writer.write(toBytes(`${written++}`));
  })();
  await assert.rejects(clock.runUntil(writing), { code: "reset" });
  assert(written <= 2);
});
