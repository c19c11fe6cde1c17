import assert from "node:assert/strict";
import { corsProxyClient, corsProxyHandler } from "../../../adapters/cors-proxy/mod.ts";
import { BUNDLES } from "../../../scripts/bundles.mjs";
import { bundle } from "../../support/browser.ts";
import { deferred, streamOf } from "../../support/http.ts";
import { digest, startOrigin, TEXT } from "../../support/http_origin.ts";
import { dial } from "../../support/http_upstream.ts";

const PAGE = "http://localhost:8000";
const get = (url, fields = "") => `GET ${url} HTTP/1.1\r\n${fields}\r\n`;
const put = (url, fields) => get(url, fields).replace("GET", "PUT");

/** A guest whose page reaches `handler` as a browser at `origin` would. */
function through(handler, { origin = PAGE, url = "https://proxy.test/", ...options } = {}) {
  const headers = { ...origin && { origin }, cookie: "page=1", referer: `${PAGE}/secret` };
  return dial((href, init) => handler(new Request(href, { ...init, headers })), {
    corsProxy: corsProxyClient(url),
    allow: ["127.0.0.1"],
    ...options,
  });
}

async function withSite(use) {
  const site = await startOrigin();
  const handler = corsProxyHandler({ allow: ["127.0.0.1"] });
  try {
    await use({ site, base: `http://127.0.0.1:${site.port}`, ...await through(handler) });
  } finally {
    await handler.close();
    await site.close();
  }
}

Deno.test("the site gets the guest's method, fields and body, and nothing of the page's", () =>
  withSite(async ({ wire, base }) => {
    for (const body of ["a", TEXT.repeat(10)]) {
      const fields = `Cookie: guest=1\r\nUser-Agent: old\r\nContent-Length: ${body.length}\r\n`;
      wire.send(put(`${base}/a?b`, fields).replace("PUT", "PROPFIND") + body);
      const { method, target, headers, digest: got } = JSON.parse((await wire.response()).body);
      assert.deepEqual([method, target, got], ["PROPFIND", "/a?b", digest(body)]);
      assert.deepEqual(
        [headers.cookie, headers["user-agent"], headers["content-length"]],
        ["guest=1", "old", `${body.length}`],
      );
      assert.equal(headers.origin ?? headers.referer, undefined);
    }
  }));

Deno.test("the guest gets redirects, cookies, challenges and lengths as they were sent", () =>
  withSite(async ({ wire, base, site }) => {
    const moved = await wire.send(get(`${base}/redirect?to=/text`)).response();
    assert.deepEqual(
      [moved.status, moved.fields.location, moved.fields["set-cookie"], site.requests.length],
      [302, "/text", "a=1\nb=2", 1],
    );
    const login = await wire.send(get(`${base}/login`)).response();
    assert.deepEqual([login.status, login.fields["www-authenticate"]], [401, 'Basic realm="a"']);
    const head = await wire.send(get(`${base}/text`).replace("GET", "HEAD")).response("HEAD");
    assert.equal(head.fields["content-length"], `${TEXT.length}`);
    assert.equal((await wire.send(get(`${base}/204`)).response()).status, 204);
    assert.equal((await wire.send(get(`${base}/gzip`)).response()).body, TEXT);
    const coded = await wire.send(get(`${base}/gzip`, "Accept-Encoding: gzip\r\n")).response();
    assert.deepEqual([coded.fields["content-encoding"], coded.body[0]], ["gzip", "\x1f"]);
  }));

Deno.test("if the proxy's own fetch follows a redirect, the guest gets where it ended", async () => {
  const fetch = () =>
    Object.defineProperties(new Response("the end"), {
      redirected: { value: true },
      url: { value: "https://b.test/" },
    });
  const { wire } = await through(corsProxyHandler({ fetch }));
  assert.equal((await wire.send(get("http://a.test/")).response()).body, "the end");
});

Deno.test("a body that the site cuts is a reset", async () => {
  for (const path of ["cut-length", "cut-chunked"]) {
    await withSite(async ({ wire, base }) => {
      await assert.rejects(wire.send(`GET ${base}/${path} HTTP/1.0\r\n\r\n`).rest(), {
        code: "reset",
      });
    });
  }
});

Deno.test("a guest that hangs up frees the site's connection", () =>
  withSite(async ({ wire, base, site }) => {
    const seen = site.nextRequest();
    await wire.send(get(`${base}/events`)).until("data: 1");
    await wire.reset();
    await (await seen)[0];
  }));

Deno.test("bodies stream both ways", async () => {
  const [uploaded, later] = [deferred(), deferred()];
  const handler = corsProxyHandler({
    async fetch(_, { body }) {
      const reader = body.getReader();
      uploaded.resolve((await reader.read()).value);
      while (!(await reader.read()).done);
      return new Response(streamOf(["early", later.promise]));
    },
  });
  const { wire } = await through(handler, { maxRequestBufferSize: 0 });
  wire.send(put("http://a.test/", "Transfer-Encoding: chunked\r\n") + "1\r\na\r\n");
  assert.deepEqual([...await uploaded.promise], [97]);
  await wire.send("0\r\n\r\n").until("early");
  later.resolve("late");
  assert.equal((await wire.response()).body, "earlylate");
});

Deno.test("each refusal by the proxy is a 403 that says why, and no site is reached", async () => {
  for (
    const [options, page, host, why] of [
      [{}, {}, "127.0.0.1", /not public/],
      [{ deny: ["a.test"] }, {}, "a.test", /deny list/],
      [{ only: ["b.test"] }, {}, "a.test", /only list/],
      [{ lookup: () => Promise.resolve(["10.0.0.1"]) }, {}, "a.test", /not public/],
      [{}, { origin: "https://other.test" }, "a.test", /origin/i],
      [{}, { origin: "" }, "a.test", /Origin/],
      [{ password: "p" }, {}, "a.test", /password/],
    ]
  ) {
    const fetch = () => assert.fail("fetched");
    const { wire, requests } = await through(corsProxyHandler({ fetch, ...options }), page);
    const { status, reason } = await wire.send(get(`http://${host}/`)).response();
    assert.equal(status, 403);
    assert.match(reason, why);
    assert.match((await requests.next()).cause, why);
  }
});

Deno.test("listed origins, local programs and holders of the password are served", async () => {
  for (
    const [options, page] of [
      [{ origins: ["https://other.test"] }, { origin: "https://other.test" }],
      [{}, { origin: "", url: "http://127.0.0.1:1/" }],
      [{ password: "p" }, { origin: "", url: "https://proxy.test/path?password=p" }],
    ]
  ) {
    const handler = corsProxyHandler({ fetch: () => new Response("ok"), ...options });
    const { wire } = await through(handler, page);
    assert.equal((await wire.send(get("http://a.test/")).response()).body, "ok");
  }
});

Deno.test("version 1 of the wire format, whose responses cannot act as pages", async () => {
  const headers = { "content-type": "text/html", "content-length": "8", "set-cookie": "a=1" };
  const handler = corsProxyHandler({ fetch: () => new Response("<script>", { headers }) });
  const post = (query, body) =>
    handler(new Request(`http://localhost/${query}`, { method: "POST", body }));
  const response = await post("?guestwire=1", get("http://a.test/"));
  assert.equal(
    await response.text(),
    "HTTP/1.1 200 OK\r\ncontent-type: text/html\r\nset-cookie: a=1\r\nContent-Length: 8\r\n\r\n<script>",
  );
  assert.equal(response.headers.get("content-type"), "application/vnd.guestwire.proxy; version=1");
  assert.equal(response.headers.get("x-content-type-options"), "nosniff");
  assert.match(response.headers.get("content-security-policy"), /^sandbox/);
  assert(!response.headers.has("set-cookie"));

  for (
    const [answer, why] of [
      [post("?guestwire=2", get("http://a.test/")), /version 1/],
      [post("?guestwire=1", "\0"), /Cannot decode/],
      [post("?guestwire=1", "\r\n"), /no HTTP message/],
      [post("?guestwire=1", get("file:///etc")), /target/],
      [post("?guestwire=1", get("http://u:p@a.test/")), /target/],
      [handler(new Request("http://localhost/?url=http://a.test/")), /corsProxyClient/],
    ]
  ) {
    assert.equal((await answer).status, 400);
    assert.match(await (await answer).text(), why);
  }
});

Deno.test("a server that is not the proxy, or a site that is down, is a 502", async () => {
  const down = corsProxyHandler({ fetch: () => Promise.reject(new Error("no route")) });
  for (const [handler, why] of [[() => new Response("<p>"), /not be guestwire/], [down, /route/]]) {
    const { status, reason } = await (await through(handler)).wire.send(get("http://a.test/"))
      .response();
    assert.equal(status, 502);
    assert.match(reason, why);
  }
});

Deno.test("mistakes are named", () => {
  for (const url of [undefined, "", "ws://a/"]) assert.throws(() => corsProxyClient(url), /url/);
  assert.throws(() => corsProxyHandler({ only: "a.test" }), /only/);
  assert.throws(() => corsProxyHandler({ fetch: 1 }), /fetch/);
});

Deno.test("a page that imports the client gets none of the server", async () => {
  const contents = 'export { corsProxyClient } from "guestwire/adapters/cors-proxy";';
  const script = await bundle({ stdin: { contents, resolveDir: "." }, format: "esm" });
  assert.match(script, /function corsProxyClient/);
  assert.doesNotMatch(script, /FrontDoor|DestinationPolicy|Transfer\b(?!-)/);
});

Deno.test("each single file has the client", async () => {
  for (const { modules } of Object.values(BUNDLES)) {
    const loaded = await Promise.all(modules.map((path) => import(`../../../${path}.ts`)));
    assert.equal(Object.assign({}, ...loaded).corsProxyClient, corsProxyClient);
  }
});

Deno.test("the server needs no node: module", async () => {
  const contents = 'export { corsProxyHandler } from "guestwire/adapters/cors-proxy";';
  const script = await bundle({ stdin: { contents, resolveDir: "." }, format: "esm" });
  assert.doesNotMatch(script, /(from |import\()"node:/);
});
