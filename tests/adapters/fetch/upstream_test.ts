import assert from "node:assert/strict";
import { fetchUpstream } from "../../../adapters/fetch/mod.ts";
import { dial } from "../../support/http_upstream.ts";
import { deferred, streamOf, toText } from "../../support/http.ts";
import { CODED, TEXT } from "../../support/http_origin.ts";

const GET = "GET / HTTP/1.1\r\nHost: example.com\r\n\r\n";
const put = (fields) => `PUT / HTTP/1.1\r\nHost: example.com\r\n${fields}\r\n\r\n`;
const never = new Promise(() => {});

Deno.test("port 443 and other protocols are refused at once", async () => {
  await assert.rejects(fetchUpstream().connect({ hostname: "a.test", port: 443 }), {
    code: "refused",
  });
  for (const hello of ["\x16\x03\x01", "SSH-2.0-a", "\0\0\0\x08", "EHLO a\r\n"]) {
    const { wire, urls } = await dial();
    assert.match(await wire.send(hello).rest(), /^HTTP\/1.1 400 /);
    assert.deepEqual(urls, []);
  }
});

Deno.test("the URL comes from the absolute target, else Host, else what was dialled", async () => {
  const target = { hostname: "dialled.test", port: 8080 };
  for (
    const [request, url] of [
      ["GET http://a.test/x HTTP/1.1\r\nHost: b.test:81", "http://a.test/x"],
      ["GET https://a.test?x HTTP/1.0", "https://a.test/?x"],
      ["GET /x HTTP/1.1\r\nHost: b.test:81", "http://b.test:81/x"],
      ["GET /x HTTP/1.1\r\nHost: b.test", "http://b.test:8080/x"],
      ["GET //x HTTP/1.1\r\nHost:", "http://dialled.test:8080//x"],
      ["GET /@x HTTP/1.0", "http://dialled.test:8080/@x"],
    ]
  ) {
    const { wire, urls } = await dial(undefined, { target });
    await wire.send(request + "\r\n\r\n").response();
    assert.deepEqual(urls, [url]);
  }
});

Deno.test("no spelling of a private destination is fetched", async () => {
  const lookup = (name) => Promise.resolve(name.startsWith("inside") ? ["10.0.0.1"] : ["8.8.8.8"]);
  const target = { hostname: "example.com", port: 80 };
  const hosts = "127.0.0.1 2130706433 0177.0.0.1 0x7f.1 127.0.0.1. %31%32%37.0.0.1 [::1] 0 " +
    "[::ffff:127.0.0.1] LOCALHOST. a.localhost inside.test inside.test.:81 80.external";
  const { wire, urls } = await dial(undefined, { target, lookup });
  for (const host of hosts.split(" ")) {
    for (const request of [GET.replace("example.com", host), GET.replace("/", `http://${host}/`)]) {
      assert.equal((await wire.send(request).response()).status, 403, request);
    }
  }
  assert.deepEqual(urls, []);
  const bare = await dial();
  assert.equal((await bare.wire.send("GET / HTTP/1.0\r\n\r\n").response()).status, 403);
});

Deno.test("what is malformed is a 400, and what fetch cannot send a 501", async () => {
  for (
    const [request, status] of [
      ...["a@b", "a/b", "a b", "a#b", "a:99999", "a:b"].map((host) => {
        return [GET.replace("example.com", host), 400];
      }),
      ...["file:///etc", "data:,a", "http://u:p@a/", "http:///a", "http://a\\@b/", "a"].map((
        target,
      ) => [GET.replace("/", target), 400]),
      [put("Host: b"), 400],
      [put("Transfer-Encoding: chunked") + "1\r\na\r\nzz\r\n", 400],
      ["CONNECT example.com:443 HTTP/1.1\r\n\r\n", 501],
      [GET.replace("GET", "TRACE"), 501],
      [GET.replace("GET /", "OPTIONS *"), 501],
      [put("Content-Length: 1").replace("PUT", "GET") + "a", 501],
    ]
  ) {
    const { wire, urls } = await dial();
    assert.deepEqual([(await wire.send(request).response()).status, urls], [status, []], request);
  }
});

Deno.test("corsProxy, upgradeToHttps and external shape the URL and the Location", async () => {
  const all = { corsProxy: "https://proxy.test/?u=", upgradeToHttps: true, external: true };
  for (
    const [options, host, url, location, shown] of [
      [all, "a.test", "https://proxy.test/?u=https%3A%2F%2Fa.test%2F", "https://b/", "http://b/"],
      [all, "81.external", "http://localhost:81/", "http://localhost:81/a", "http://81.external/a"],
      [{}, "a.test", "http://a.test/", "https://b/", "https://b/"],
    ]
  ) {
    const { wire, urls } = await dial(() => Response.redirect(location), options);
    const { fields } = await wire.send(GET.replace("example.com", host)).response();
    assert.deepEqual([urls, fields.location], [[url], shown]);
  }
});

Deno.test("a redirect that fetch followed is checked, then rebuilt", async () => {
  for (
    const [url, status, location, corsProxy] of [
      ["https://example.com/", 200],
      ["https://example.com/dir/", 302, "http://example.com/dir/"],
      ["http://10.0.0.1/", 403],
      ["https://p.test/?http%3A%2F%2Fb.test%2F", 302, "http://b.test/", "https://p.test/?"],
      ["https://p.test/?http%3A%2F%2F10.0.0.1%2F", 403, undefined, "https://p.test/?"],
    ]
  ) {
    const properties = { url: { value: url }, redirected: { value: true } };
    const answer = () => Object.defineProperties(new Response("page"), properties);
    const response = await (await dial(answer, { corsProxy })).wire.send(GET).response();
    assert.deepEqual([response.status, response.fields.location], [status, location]);
    assert.equal(response.body === "page", status === 200);
  }
});

Deno.test("a hand-made response may be really compressed, or only say so", async () => {
  for (const name of ["gzip", "deflate", "br"]) {
    const coded = new Uint8Array(CODED[name][1]);
    const headers = { "content-encoding": name, "content-length": `${coded.length}` };
    for (const pieces of [[coded.subarray(0, 1), coded.subarray(1)], [TEXT]]) {
      const { wire } = await dial(() => new Response(streamOf(pieces), { headers }));
      const plain = await wire.send(GET).response();
      assert.deepEqual([plain.body, plain.fields["content-encoding"]], [TEXT, undefined]);
      const { body, fields } = await wire.send(put(`Accept-Encoding: ${name}`)).response();
      const expected = pieces.length > 1 ? [toText(coded), name] : [TEXT, undefined];
      assert.deepEqual([body, fields["content-encoding"]], expected);
    }
  }
});

Deno.test("cut gzip data, a short body and a failed stream all end in a reset", async () => {
  for (
    const [pieces, headers] of [
      [[new Uint8Array(CODED.gzip[1]).subarray(0, -9)], { "content-encoding": "gzip" }],
      [["abc"], { "content-length": "4" }],
      [["abc", new Error("cut")], {}],
    ]
  ) {
    const { wire, memory, clock } = await dial(() => new Response(streamOf(pieces), { headers }));
    await assert.rejects(wire.send(GET.replace("1.1", "1.0")).rest(), { code: "reset" });
    await clock.advance(0);
    assert.equal(memory.used, 0);
  }
});

Deno.test("framing suits the guest, and a buffer gives an exact length", async () => {
  for (
    const [options, version, framing] of [
      [{}, "1.1", "Transfer-Encoding: chunked"],
      [{}, "1.0", "Connection: close"],
      [{ chunked: false }, "1.1", "Connection: close"],
      [{ maxResponseBufferSize: 6 }, "1.1", "Content-Length: 6"],
      [{ maxResponseBufferSize: 3 }, "1.1", "Transfer-Encoding: chunked"],
    ]
  ) {
    const headers = { "transfer-encoding": "chunked", "content-length": "1", connection: "close" };
    const answer = () => new Response(streamOf(["ab", "cd", "ef"]), { headers });
    const { wire } = await dial(answer, options);
    const response = await wire.send(GET.replace("1.1", version)).response();
    assert.deepEqual([response.headers.map((h) => h.join(": ")), response.body], [
      [framing],
      "abcdef",
    ]);
  }
  const { wire } = await dial(() => new Response(streamOf([])));
  assert.deepEqual((await wire.send(GET).response()).headers, [["Content-Length", "0"]]);
});

Deno.test("each piece is passed on as it comes, with no limit on the total time", async () => {
  for (const [type, size] of [["image/jpeg", 0], ["text/event-stream", 1000]]) {
    const later = deferred();
    const { wire, clock } = await dial(() => {
      return new Response(streamOf(["one", later.promise]), { headers: { "content-type": type } });
    }, { maxResponseBufferSize: size });
    await wire.send(GET).until("one");
    await clock.advance(1e9);
    later.resolve("two");
    assert.equal((await wire.response()).body, "onetwo");
  }
});

Deno.test("a guest that does not read stops the body being read", async () => {
  let pulls = 0;
  const pull = (controller) => controller.enqueue(new Uint8Array(++pulls && 65536));
  const { wire, clock, memory } = await dial(() => new Response(new ReadableStream({ pull })));
  wire.send(GET);
  await clock.advance(0);
  assert(pulls > 0 && pulls < 5 && memory.used > 0);
  await wire.reset();
  await clock.advance(0);
  assert.equal(memory.used, 0);
});

Deno.test("a fetch that fails is a 502 in plain text, and one that never answers a 504", async () => {
  const answers = [
    () => Promise.reject(new TypeError("fetch failed", { cause: new Error("no\r\nroute") })),
    () => assert.fail("thrown"),
    () => Response.error(),
    () => undefined,
    () => new Response("", { headers: { a: "\x01" } }),
    () => never,
  ];
  const { wire, clock, inits, limits, memory } = await dial(() => answers.shift()());
  const { body, fields } = await wire.send(GET).response();
  assert.equal(body, "Cannot fetch http://example.com/: fetch failed: no\\x0d\\x0aroute\n");
  assert.match(fields["content-type"], /^text\/plain/);
  while (answers.length > 1) assert.equal((await wire.send(GET).response()).status, 502);
  assert.equal((await clock.runUntil(wire.send(GET).response())).status, 504);
  await clock.advance(0);
  assert.deepEqual([limits, memory.used, clock.pendingTimers], [["fetchTimeoutMs"], 0, 0]);
  assert(inits.at(-1).signal.aborted);
});

Deno.test("an upload that keeps moving does not time out", async () => {
  const { wire, clock } = await dial(async (_, { body }) => {
    return new Response(await new Response(body).text());
  }, { maxRequestBufferSize: 0, fetchTimeoutMs: 1000 });
  wire.send(put("Content-Length: 5"));
  for (const byte of "abcde") await clock.advance(900).then(() => wire.send(byte));
  assert.equal((await wire.response()).body, "abcde");
});

Deno.test("a guest that pauses in a buffered upload is not cut", async () => {
  const { wire, clock } = await dial((_, { body }) => new Response(body));
  wire.send(put("Content-Length: 2") + "a");
  await clock.advance(1e9);
  assert.equal((await wire.send("b").response()).body, "ab");
});

Deno.test("nor is one that pauses in a streamed upload", async () => {
  const { wire, clock } = await dial(async (_, { body }) => {
    return new Response(await new Response(body).text());
  }, { maxRequestBufferSize: 0 });
  wire.send(put("Content-Length: 2") + "a");
  await clock.advance(1e9);
  assert.equal((await wire.send("b").response()).body, "ab");
});

Deno.test("after a FIN, early bytes find out a hang-up and do not harm a half-close", async () => {
  for (const waitMs of [20, 1e7]) {
    const [head, piece] = [deferred(), deferred()];
    const { wire, clock } = await dial(() => head.promise, { fetchTimeoutMs: 1e9 });
    wire.send(GET).writer.close();
    await clock.advance(waitMs);
    await wire.until("H");
    head.resolve(new Response(streamOf(["a", "b", piece.promise])));
    await wire.until("1\r\nb\r\n");
    await clock.advance(1e12);
    await wire.until("b\r\n0");
    piece.resolve("c");
    const { status, body } = await wire.response();
    assert.deepEqual([status, body], [200, "abc"]);
    await wire.rest();
    assert.equal(clock.pendingTimers, 0);
  }
});

Deno.test("where no byte can go early, only a FIN in a silent body is a hang-up", async () => {
  for (const isEarly of [true, false]) {
    const piece = deferred();
    const { wire, clock, inits } = await dial(() => new Response(streamOf(["a", piece.promise])));
    wire.send(GET.replace("1.1", "1.0"));
    if (!isEarly) await wire.until("\r\n\r\na");
    wire.writer.close();
    await wire.until("\r\n\r\na");
    await clock.advance(isEarly ? 1e9 : 2000);
    assert.equal(inits[0].signal.aborted, !isEarly);
    piece.resolve("b");
    if (isEarly) assert.equal((await wire.response()).body, "ab");
    else await assert.rejects(wire.rest(), { code: "reset" });
  }
});

Deno.test("a lookup that fails is a 502, and one that never answers a 504", async () => {
  for (const [lookup, status] of [[() => Promise.reject(new Error()), 502], [() => never, 504]]) {
    const { wire, clock } = await dial(undefined, { lookup });
    assert.equal((await clock.runUntil(wire.send(GET).response())).status, status);
  }
});

Deno.test("a reset, or closing the upstream, aborts a silent fetch and leaves nothing", async () => {
  for (const end of [({ wire }) => wire.reset(), ({ upstream }) => upstream.close()]) {
    const [head, cancelled] = [deferred(), deferred()];
    const connection = await dial(() => head.promise);
    const { wire, clock, inits, memory } = connection;
    wire.send(GET).writer.close();
    await clock.advance(100);
    await end(connection);
    await clock.advance(0);
    assert.deepEqual([inits[0].signal.aborted, memory.used, clock.pendingTimers], [true, 0, 0]);
    head.resolve(new Response(streamOf([never], cancelled.resolve)));
    await cancelled.promise;
  }
});

Deno.test("whatever does not fit the memory budget is a 503", async () => {
  const large = () => new Response(streamOf(Array(9).fill(new Uint8Array(100_000))));
  for (
    const [request, budget] of [
      [GET, 1000],
      [put("Expect: 100-continue\r\nContent-Length: 900000"), 500_000],
      [GET, 500_000],
      [put("A: " + "a".repeat(20_000)).slice(0, -4), 1000],
    ]
  ) {
    const { wire, limits, memory, clock } = await dial(large, {
      budget,
      maxResponseBufferSize: 1e6,
    });
    assert.equal((await wire.send(request).response()).status, 503);
    await clock.advance(0);
    assert.deepEqual([limits, memory.used], [["maxMemorySize"], 0]);
  }
});

Deno.test("a bad option is refused when the upstream is made", () => {
  assert.throws(() => fetchUpstream({ maxHeadSize: 0 }), RangeError);
  assert.throws(() => fetchUpstream({ allow: ["10.0.0.0/99"] }), TypeError);
  const mistakes = {
    fetch: "fetch",
    lookup: ["8.8.8.8"],
    corsProxy: true,
    corsFallback: "yes",
    external: "false",
    authority: Promise.resolve(),
    only: "a.test",
    deny: [80],
    clock: 5,
    fetchTimeoutMs: "5",
    maxHeadSize: 2 ** 25,
    maxAbandonedSize: -1,
  };
  for (const [name, value] of Object.entries(mistakes)) {
    assert.throws(() => fetchUpstream({ [name]: value }), new RegExp(`(Type|Range)Error.*${name}`));
  }
});
