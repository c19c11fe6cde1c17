// The fetch upstream in headless Chromium. The page is on one loopback origin, and the site on another.

import assert from "node:assert/strict";
import { bundle, launchChromium } from "../support/browser.ts";
import { digest, startOrigin, TEXT } from "../support/http_origin.ts";

const SCRIPT = `
  import { fetchUpstream } from "../../adapters/fetch/mod.ts";
  import { HttpClient, serveHttp } from "../../http/mod.ts";
  import { streamPair, RawHttp } from "../support/http.ts";

  globalThis.ask = async ([port, request, options]) => {
    const upstream = fetchUpstream({ allow: ["127.0.0.1"], ...options });
    const wire = new RawHttp(await upstream.connect({ hostname: "127.0.0.1", port }));
    return wire.send(request).response(request.split(" ")[0]).catch(({ code }) => ({ code }));
  };
  globalThis.passCookies = async () => {
    const [near, far] = streamPair();
    serveHttp(far, async (request) => {
      return new Response(request.headers.get("cookie") + await request.text());
    });
    const init = { method: "POST", headers: { cookie: "a=1" }, body: "!" };
    return (await new HttpClient(near).fetch("/", init)).text();
  };`;

const get = (path, fields = "") => `GET ${path} HTTP/1.1\r\nHost: 127.0.0.1\r\n${fields}\r\n`;
const post = (body) => get("/", `Content-Length: ${body.length}\r\n`).replace("GET", "POST") + body;

Deno.test("the fetch upstream in Chromium", async (t) => {
  const script = await bundle({ stdin: { contents: SCRIPT, resolveDir: import.meta.dirname } });
  const home = await startOrigin({
    "/page": ["text/html", '<link rel="icon" href="data:,"><script src="/script"></script>'],
    "/script": ["text/javascript", script],
  });
  const site = await startOrigin();
  const browser = await launchChromium();
  try {
    const page = await browser.newPage();
    const pageErrors = [];
    page.on("pageerror", (error) => pageErrors.push(error));
    await page.goto(`http://127.0.0.1:${home.port}/page`);
    const ask = ({ port }, request, options) => {
      return page.evaluate((list) => globalThis.ask(list), [port, request, options]);
    };

    await t.step("compressed bodies come whole, under fields that are true", async () => {
      for (const origin of [home, site]) {
        for (const path of ["/gzip", "/br", "/deflate", "/twice", "/text"]) {
          const { body, fields } = await ask(origin, get(path, "Accept-Encoding: gzip\r\n"));
          assert.deepEqual([body === TEXT, fields["content-encoding"]], [true, undefined], path);
        }
      }
      assert.equal((await ask(home, get("/text"))).fields["content-length"], `${TEXT.length}`);
      const { fields } = await ask(site, get("/gzip"), { maxResponseBufferSize: 1e6 });
      assert.equal(fields["content-length"], `${TEXT.length}`);
    });

    await t.step("a plain GET needs no preflight, and carries nothing of the page's", async () => {
      await page.evaluate(() => document.cookie = "page=1");
      const fields = "User-Agent: Wget\r\nAccept: a/b\r\nCache-Control: no-cache" +
        "\r\nRange: bytes=0-\r\n";
      for (const origin of [home, site]) {
        const { headers } = JSON.parse((await ask(origin, get("/", fields))).body);
        assert.deepEqual([headers.accept, headers.range], ["a/b", "bytes=0-"]);
        assert.equal(headers.cookie ?? headers.referer, undefined);
      }
      assert(site.requests.every(({ method }) => method !== "OPTIONS"));
    });

    await t.step("a redirect is rebuilt from the final URL, which is checked", async () => {
      const { status, fields } = await ask(site, get("/redirect?to=/text"));
      assert.deepEqual([status, fields.location], [302, `http://127.0.0.1:${site.port}/text`]);
      // The site stands in for a CORS proxy, so that the final URL is not among those allowed.
      const corsProxy = `http://127.0.0.1:${site.port}/redirect?to=http://127.0.0.1:${home.port}/&`;
      const refused = await ask(site, "GET http://a.test/ HTTP/1.0\r\n\r\n", {
        corsProxy,
        allow: [],
      });
      assert.equal(refused.status, 403);
    });

    await t.step("under a list, no redirect is followed unless that is asked for", async () => {
      const request = get(`/redirect?to=http://127.0.0.1:${home.port}/forbidden`);
      const wasReached = () => home.requests.some(({ target }) => target === "/forbidden");
      const only = [`127.0.0.1:${site.port}`];
      for (const lists of [{ only }, { deny: [`127.0.0.1:${home.port}`] }]) {
        const { status, body } = await ask(site, request, lists);
        assert.deepEqual([status, wasReached()], [403, false]);
        assert.match(body, /followRedirects/);
      }
      const trusting = { only, followRedirects: true };
      assert.equal((await ask(site, get("/redirect?to=/text"), trusting)).status, 302);
      assert.deepEqual([(await ask(site, request, trusting)).status, wasReached()], [403, true]);
    });

    await t.step("as a fallback, the proxy is used only for what the browser refuses", async () => {
      const options = { corsProxy: `http://127.0.0.1:${home.port}/?url=`, corsFallback: true };
      const targetOf = async (request) =>
        JSON.parse((await ask(site, request, options)).body).target;
      assert.equal(await targetOf(get("/open")), "/open");
      assert.match(await targetOf(get("/no-cors")), /^\/\?url=.*no-cors$/);
      const before = site.requests.length + home.requests.length;
      assert.equal((await ask(site, post("a").replace("/", "/no-cors"), options)).status, 502);
      assert.equal(site.requests.length + home.requests.length, before + 1);
    });

    await t.step("uploads are buffered, and refused above the limit", async () => {
      const body = "x".repeat(1 << 20);
      const seen = JSON.parse((await ask(site, post(body))).body);
      assert.deepEqual([seen.digest, seen.headers["content-length"]], [digest(body), "1048576"]);
      assert.equal((await ask(site, post(body), { maxRequestBufferSize: 1000 })).status, 413);
    });

    await t.step("a CORS failure is a 502 that names the cure", async () => {
      const { status, body } = await ask(site, get("/no-cors"));
      assert.equal(status, 502);
      assert.match(body, /CORS proxy/);
      const corsProxy = `http://127.0.0.1:${site.port}/?url=`;
      const proxied = await ask(site, "GET http://a.test/b HTTP/1.0\r\n\r\n", { corsProxy });
      assert.equal(JSON.parse(proxied.body).target, "/?url=http%3A%2F%2Fa.test%2Fb");
    });

    await t.step("HEAD, 204 and 401 finish, and a cut body is a reset", async () => {
      assert.equal((await ask(home, get("/text").replace("GET", "HEAD"))).body, "");
      assert.equal((await ask(site, get("/204"))).status, 204);
      assert.equal((await ask(home, get("/login"))).status, 401);
      for (const path of ["/cut-length", "/cut-chunked"]) {
        assert.deepEqual(await ask(site, `GET ${path} HTTP/1.0\r\n\r\n`), { code: "reset" });
      }
    });

    await t.step("serveHttp and HttpClient keep the fields that a browser drops", async () => {
      assert.equal(await page.evaluate(() => globalThis.passCookies()), "a=1!");
    });
    assert.deepEqual(pageErrors, []);
  } finally {
    await browser.close();
    await Promise.all([home.close(), site.close()]);
  }
});
