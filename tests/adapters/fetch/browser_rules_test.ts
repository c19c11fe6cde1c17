// What the upstream does about a browser's rules, with a fetch that plays the browser. The same is
// tried in real browsers by tests/guests/fetch_tab_test.ts.

import assert from "node:assert/strict";
import { corsProxyClient } from "../../../adapters/cors-proxy/mod.ts";
import { RawHttp, streamOf } from "../../support/http.ts";
import { dial } from "../../support/http_upstream.ts";

const ask = (path, fields = "", method = "GET") =>
  `${method} ${path} HTTP/1.1\r\nHost: a.test\r\n${fields}\r\n`;
const withMembers = (response, members) =>
  Object.entries(members).reduce(
    (r, [k, value]) => Object.defineProperty(r, k, { value }),
    response,
  );

/** Like `dial`, where the runtime seems to be a browser: one whose Request guards Cookie. */
function dialInBrowser(answer, options) {
  const { Request } = globalThis;
  globalThis.Request = class {
    headers = new Headers();
  };
  try {
    return dial(answer, options);
  } finally {
    globalThis.Request = Request;
  }
}

/** A site where `/go` leads to `/end`, whose body says how many fetches there have been. */
async function redirecting(options) {
  let count = 0;
  const cancelled = [];
  const connection = await dial((url) => {
    const n = ++count;
    const response = new Response(streamOf([`${n}`], () => cancelled.push(n)));
    const redirected = url.includes("/go");
    return withMembers(response, { redirected, url: url.replace("/go", "/end") });
  }, options);
  const get = (...words) => connection.wire.send(ask(...words)).response();
  return { ...connection, get, cancelled };
}

Deno.test("the response behind a redirect is served once, on any connection of the guest's", async () => {
  const { get, wire, connect, memory, clock } = await redirecting();
  assert.equal((await get("/go")).fields.location, "http://a.test/end");
  await wire.reset();
  const next = new RawHttp(await connect());
  assert.equal((await next.send(ask("/end")).response()).body, "1");
  assert.equal((await next.send(ask("/end")).response()).body, "2");
  await clock.advance(0);
  assert.deepEqual([memory.used, clock.pendingTimers], [0, 0]);
});

Deno.test("it is not served to another guest, or to one that is not known", async () => {
  const { get, connect, memory } = await redirecting();
  const bodyFor = async (guest, path) =>
    (await new RawHttp(await connect(undefined, { guest })).send(ask(path)).response()).body;
  await get("/go");
  assert.equal(await bodyFor({ memory }, "/end"), "2");
  await bodyFor(undefined, "/go");
  assert.equal(await bodyFor(undefined, "/end"), "4");
  assert.equal((await get("/end")).body, "1");
});

Deno.test("nor to a request that asks for something else", async () => {
  for (
    const [first, second, method] of [
      ["", "Range: bytes=1-\r\n"],
      ["Range: bytes=1-\r\n", ""],
      ["", "Authorization: a\r\n"],
      ["", "", "DELETE"],
    ]
  ) {
    const { get, cancelled } = await redirecting();
    await get("/go", first);
    assert.equal((await get("/end", second, method)).body, "2");
    // What may have changed the resource has made the response stale.
    assert.deepEqual(cancelled, method ? [1] : []);
  }
});

Deno.test("ranges of one file each wait for their own request, in any order", async () => {
  const { get, urls } = await redirecting();
  const ranges = ["Range: bytes=0-9\r\n", "Range: bytes=10-\r\n"];
  for (const range of ranges) await get("/go", range);
  assert.equal((await get("/end", ranges[1])).body, "2");
  assert.equal((await get("/end", ranges[0])).body, "1");
  assert.equal(urls.length, 2);
});

Deno.test("it is let go after a time, to make room, and when the upstream closes", async () => {
  const { get, cancelled, clock, memory, upstream } = await redirecting();
  await get("/go");
  assert(memory.used > 0);
  await clock.advance(10_000);
  assert.deepEqual([cancelled, memory.used], [[1], 0]);
  for (let n = 0; n < 65; n++) await get(`/go${n}`);
  assert.deepEqual(cancelled, [1, 2]);
  upstream.close();
  await clock.advance(0);
  assert.deepEqual([cancelled.length, memory.used, clock.pendingTimers], [66, 0, 0]);
});

Deno.test("it outlives a guest that hangs up on the redirect, but not a full budget", async () => {
  const { wire, inits, clock } = await redirecting();
  wire.send(ask("/go"));
  await clock.advance(0);
  await wire.reset();
  await clock.advance(0);
  assert.equal(inits[0].signal.aborted, false);

  const { connect, cancelled } = await redirecting();
  const guest = { memory: { reserve: () => false } };
  const poor = new RawHttp(await connect(undefined, { guest }));
  assert.deepEqual([(await poor.send(ask("/go")).response()).status, cancelled], [503, [1]]);
});

Deno.test("credentials that the fetch did not take to another origin get a fetch of their own", async () => {
  const url = "http://b.test/";
  const { wire, urls } = await dial((asked) =>
    withMembers(new Response(""), { redirected: asked !== url, url })
  );
  for (const target of ["/", url]) await wire.send(ask(target, "Authorization: a\r\n")).response();
  assert.deepEqual(urls, ["http://a.test/", url]);
});

Deno.test("a response that came by a fallback proxy is served without another redirect", async () => {
  const corsProxy = "https://proxy.test/?";
  const url = corsProxy + encodeURIComponent("http://b.test/");
  const { wire } = await dial((asked) => {
    if (!asked.startsWith(corsProxy)) throw new TypeError("Failed");
    return withMembers(new Response("end"), { redirected: true, url });
  }, { corsProxy, corsFallback: true });
  const { fields } = await wire.send(ask("/")).response();
  assert.equal((await wire.send(ask(fields.location)).response()).body, "end");
});

Deno.test("any other method gets the final response itself", async () => {
  const { get, urls } = await redirecting();
  const { status, body } = await get("/go", "", "POST");
  assert.deepEqual([status, body, urls.length], [200, "1", 1]);
});

/** A site that refuses every preflight. `sent` has the names of each try's fields. */
async function refusingPreflights(status, options) {
  const sent = [];
  const connection = await dialInBrowser((_, { headers = [] }) => {
    sent.push(headers.map(([name]) => name).join());
    if (headers.some(([name]) => !/^(accept|range)$/i.test(name))) throw new TypeError("Failed");
    return new Response("", { status });
  }, options);
  const tries = async (...words) => {
    await connection.wire.send(ask("/", ...words)).response();
    return sent.splice(0);
  };
  return { ...connection, tries };
}

Deno.test("a refused preflight is remembered for those fields, for a time", async () => {
  const { tries, requests, clock } = await refusingPreflights(200);
  const fields = "Accept: */*\r\nA: 1\r\nCookie: c\r\nUser-Agent: u\r\n";
  assert.deepEqual(await tries(fields), ["Accept,A", "Accept"]);
  assert.deepEqual(await tries(fields), ["Accept"]);
  for (const _ of [1, 2]) assert.deepEqual((await requests.next()).droppedHeaders, ["a", "cookie"]);
  assert.deepEqual(await tries("B: 1\r\n"), ["B", ""]);
  await clock.advance(300_000);
  assert.deepEqual(await tries(fields), ["Accept,A", "Accept"]);
});

Deno.test("but not if the site then asks who is calling", async () => {
  const { tries } = await refusingPreflights(401);
  for (const _ of [1, 2]) assert.deepEqual(await tries("Key: 1\r\n"), ["Key", ""]);
});

Deno.test("a refusal on one path does not keep a key from a path that demands it", async () => {
  const { wire, requests } = await dialInBrowser((url, { headers }) => {
    const hasKey = headers.length > 0;
    if (url.endsWith("/api")) return new Response("", { status: hasKey ? 200 : 401 });
    if (hasKey) throw new TypeError("Failed");
    return new Response("", { status: url.endsWith("/locked") ? 403 : 200 });
  });
  for (
    const [path, status, dropped] of [
      ["/open", 200, ["key"]],
      ["/api", 200, undefined],
      ["/open", 200, ["key"]],
      ["/locked", 403, ["key"]],
    ]
  ) {
    assert.equal((await wire.send(ask(path, "Key: 1\r\n")).response()).status, status, path);
    assert.deepEqual((await requests.next()).droppedHeaders, dropped);
  }
});

Deno.test("the page's cookies, URL and cache are kept out of a fetch", async () => {
  const { wire, inits } = await dialInBrowser();
  await wire.send(ask("/")).response();
  const { credentials, referrerPolicy, cache } = inits[0];
  assert.deepEqual([credentials, referrerPolicy, cache], ["omit", "no-referrer", "no-store"]);
});

Deno.test("a WebSocket is off unless asked for, and the fields that it loses are reported", async () => {
  const upgrade = ask(
    "/",
    "Connection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\n" +
      "Sec-WebSocket-Key: a\r\nAuthorization: a\r\nCookie: c\r\nUser-Agent: u\r\n",
  );
  const { WebSocket, WebSocketStream } = globalThis;
  globalThis.WebSocketStream = undefined;
  globalThis.WebSocket = class {
    constructor() {
      queueMicrotask(() => this.onopen());
    }
    close() {}
  };
  try {
    const lookup = () => Promise.resolve(["8.8.8.8"]);
    const off = await dialInBrowser(undefined, { lookup, fetch: undefined });
    assert.equal((await off.wire.send(upgrade).response()).status, 501);
    const on = await dialInBrowser(undefined, { lookup, webSockets: true });
    on.wire.send(upgrade);
    const { status, droppedHeaders } = await on.requests.next();
    assert.deepEqual([status, droppedHeaders], [101, ["authorization", "cookie"]]);
  } finally {
    Object.assign(globalThis, { WebSocket, WebSocketStream });
  }
});

Deno.test("fields are not left out where that would change the request", async () => {
  const { tries } = await refusingPreflights(200);
  assert.deepEqual(await tries("A: 1\r\n", "POST"), ["A"]);
  assert.deepEqual(await tries("Authorization: a\r\n"), ["Authorization"]);
  assert.deepEqual(await tries("Range: bytes=1-\r\nIf-Range: x\r\n"), ["Range,If-Range", ""]);

  const corsProxy = corsProxyClient("https://proxy.test/");
  const fallback = await refusingPreflights(200, { corsProxy, corsFallback: true });
  await fallback.tries("A: 1\r\n");
  assert.deepEqual(fallback.urls, ["http://a.test/", corsProxy.url]);
});

Deno.test("a hidden Content-Range is rebuilt from what is known, and never guessed", async () => {
  const sized = (size, more) => ({ "content-length": `${size}`, ...more });
  for (
    const [range, part, whole, expected] of [
      ["2-", sized(3), sized(5), "bytes 2-4/5"],
      ["2-", sized(3), sized(9), "bytes 2-4/9"],
      ["-3", sized(3), sized(9), "bytes 6-8/9"],
      ["2-99", {}, sized(5), "bytes 2-4/5"],
      ["2-", sized(3), undefined, "bytes 2-4/*"],
      ["2-4", {}, undefined, "bytes 2-4/*"],
      ["2-", sized(3), sized(4), "bytes 2-4/*"],
      ["2-", sized(3), sized(9, { "last-modified": "later" }), "bytes 2-4/*"],
      ["-3", sized(3), undefined, 502],
      ["0-0,2-3", sized(3), sized(9), 502],
    ]
  ) {
    const { wire } = await dialInBrowser((_, { method }) =>
      method === "HEAD"
        ? new Response(null, { status: whole ? 200 : 405, headers: whole })
        : new Response("abc", { status: 206, headers: part })
    );
    const { status, fields } = await wire.send(ask("/", `Range: bytes=${range}\r\n`)).response();
    assert.equal(fields["content-range"] ?? status, expected, range);
  }
});

Deno.test("nor is a file's size taken from a HEAD that ended elsewhere", async () => {
  const { wire } = await dialInBrowser((_, { method }) =>
    method === "HEAD"
      ? withMembers(new Response(null, { headers: { "content-length": "9" } }), { url: "other" })
      : new Response("abc", { status: 206 })
  );
  const { fields } = await wire.send(ask("/", "Range: bytes=2-4\r\n")).response();
  assert.equal(fields["content-range"], "bytes 2-4/*");
});

Deno.test("several ranges pass as they are, and a range that was decompressed is a 502", async () => {
  for (
    const [headers, status] of [
      [{ "content-type": "multipart/byteranges; boundary=a" }, 206],
      [{ "content-encoding": "gzip", "content-range": "bytes 0-2/9" }, 502],
    ]
  ) {
    const { wire } = await dialInBrowser(() => new Response("abc", { status: 206, headers }));
    const response = await wire.send(ask("/", "Range: bytes=0-2\r\n")).response();
    assert.deepEqual([response.status, response.fields["content-range"]], [status, undefined]);
  }
});

Deno.test("HEAD takes its length from a Content-Range that it can see", async () => {
  const headers = { "content-length": "3", "content-range": "bytes 0-2/9" };
  const { wire } = await dialInBrowser(() => new Response(null, { status: 206, headers }));
  const { fields } = await wire.send(ask("/", "", "HEAD")).response("HEAD");
  assert.deepEqual([fields["content-length"], fields["content-range"]], ["9", undefined]);
});

Deno.test("a length is believed if it came by our proxy", async () => {
  const relay = () => Promise.resolve(new Response(null, { headers: { "content-length": "9" } }));
  const { wire } = await dialInBrowser(undefined, { corsProxy: { url: "/proxy", relay } });
  const { fields } = await wire.send(ask("/", "", "HEAD")).response("HEAD");
  assert.equal(fields["content-length"], "9");
});

Deno.test("HEAD gives the file's own length, and works for an empty file", async () => {
  for (const [status, length] of [[206, "7"], [200, "7"], [416, undefined]]) {
    const { wire } = await dialInBrowser((_, { headers }) => {
      const init = headers.length > 0 ? { status } : {};
      return new Response(null, { ...init, headers: { "content-length": "7" } });
    });
    const response = await wire.send(ask("/", "", "HEAD")).response("HEAD");
    assert.deepEqual([response.status, response.fields["content-length"]], [200, length]);
  }
});

/** Stands in for our own proxy, and notes what it is asked for. */
function fakeProxy(relayed) {
  const relay = ({ method, url }) => {
    relayed.push(`${method} ${url}`);
    return Promise.resolve(Response.redirect("https://a.test/"));
  };
  return { url: "https://proxy.test/", relay };
}

Deno.test("with our proxy to fall back on, a POST risks only a site that has answered", async () => {
  const relayed = [];
  const { wire, urls } = await dial(undefined, {
    corsProxy: fakeProxy(relayed),
    corsFallback: true,
  });
  for (const method of ["POST", "GET", "PUT"]) await wire.send(ask("/", "", method)).response();
  assert.deepEqual([relayed, urls.length], [["POST http://a.test/"], 2]);
});

Deno.test("on an https page, our proxy fetches http as http unless told otherwise", async () => {
  globalThis.origin = "https://page.test";
  try {
    for (
      const [options, fetched, shown] of [
        [{}, "http", "https"],
        [{ corsFallback: true }, "http", "https"],
        [{ upgradeToHttps: true }, "https", "http"],
      ]
    ) {
      const relayed = [];
      const refuse = () => Promise.reject(new TypeError("Failed"));
      const { wire, urls } = await dialInBrowser(refuse, {
        corsProxy: fakeProxy(relayed),
        ...options,
      });
      const { fields } = await wire.send(ask("/")).response();
      assert.deepEqual([relayed, fields.location], [
        [`GET ${fetched}://a.test/`],
        `${shown}://a.test/`,
      ]);
      assert.deepEqual(urls, options.corsFallback ? ["https://a.test/"] : []);
    }
  } finally {
    delete globalThis.origin;
  }
});
