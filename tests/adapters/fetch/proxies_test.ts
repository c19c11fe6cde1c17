import assert from "node:assert/strict";
import { startOrigin } from "../../support/http_origin.ts";
import { dial } from "../../support/http_upstream.ts";
import { run } from "../../support/process.ts";

const ask = (method, host) => `${method} / HTTP/1.1\r\nHost: ${host}\r\n\r\n`;
const corsProxy = (url) => `https://proxy.test/${new URL(url).host}`;

/** An upstream whose fetch fails, as a browser's does, for the URLs that match `failing.pattern`. */
async function withFallback(pattern) {
  const failing = { pattern };
  const { wire, urls } = await dial((url) => {
    if (failing.pattern.test(url)) throw new TypeError("Failed to fetch");
    return new Response("ok");
  }, { corsProxy, corsFallback: true });
  /** Gives the status, and then which were tried: the site or the proxy. */
  async function tries(method, host) {
    const { status } = await wire.send(ask(method, host)).response(method);
    return [status, ...urls.splice(0).map((url) => url.includes("proxy") ? "proxy" : "site")]
      .join();
  }
  return { tries, failing };
}

Deno.test("corsProxy may be a function, which may leave a URL alone", async () => {
  const { wire, urls } = await dial(undefined, {
    corsProxy: (url) => url.includes("open") ? undefined : corsProxy(url),
  });
  for (const host of ["open.test", "shut.test"]) await wire.send(ask("GET", host)).response();
  assert.deepEqual(urls, ["http://open.test/", "https://proxy.test/shut.test"]);
  assert.equal((await wire.send(ask("GET", "10.0.0.1")).response()).status, 403);

  const mistaken = await dial(undefined, { corsProxy: () => 5 });
  assert.match((await mistaken.wire.send(ask("GET", "a.test")).response()).body, /corsProxy must/);
});

Deno.test("a fallback is remembered for the origin, until the proxy fails too", async () => {
  const { tries, failing } = await withFallback(/^http:\/\/shut/);
  assert.equal(await tries("GET", "open.test"), "200,site");
  assert.equal(await tries("GET", "shut.test"), "200,site,proxy");
  assert.equal(await tries("POST", "shut.test"), "200,proxy");
  assert.equal(await tries("HEAD", "shut.test:81"), "200,site,proxy");
  failing.pattern = /proxy/;
  assert.equal(await tries("POST", "shut.test"), "502,proxy");
  assert.equal(await tries("GET", "shut.test"), "200,site");
});

Deno.test("a request that is not safe to repeat is sent once", async () => {
  for (const method of ["POST", "PUT", "PATCH", "DELETE"]) {
    const { tries } = await withFallback(/^http:/);
    assert.equal(await tries(method, "shut.test"), "502,site");
    assert.equal(await tries(method, "shut.test"), "200,proxy");
  }
});

Deno.test("only so many origins are remembered, and those in use stay", async () => {
  const { tries } = await withFallback(/^http:/);
  for (let n = 0; n < 300; n++) {
    await tries("GET", `site${n}.test`);
    assert.equal(await tries("GET", "site0.test"), "200,proxy");
  }
  assert.equal(await tries("GET", "site1.test"), "200,site,proxy");
});

Deno.test("a site whose certificate failed is not then fetched by the proxy", async () => {
  const cause = Object.assign(new Error("expired"), { code: "CERT_HAS_EXPIRED" });
  const fail = () => Promise.reject(new TypeError("fetch failed", { cause }));
  const { wire, urls } = await dial(fail, { corsProxy, corsFallback: true });
  const { body } = await wire.send(ask("GET", "a.test")).response();
  assert.match(body, /its certificate failed: expired/);
  assert.equal(urls.length, 1);
});

Deno.test("HTTP_PROXY gets the names that only it can resolve, but never PORT.external", async () => {
  const [proxy, local] = [await startOrigin(), await startOrigin()];
  const script = `
    import dns from "node:dns/promises";
    import { fetchUpstream } from "guestwire/adapters/fetch";
    import { HttpClient } from "guestwire/http";
    dns.lookup = (name) =>
      name === "inside.test" ? [{ address: "10.0.0.1" }] : Promise.reject(new Error("No such name"));
    const upstream = fetchUpstream({ external: true });
    const guest = new HttpClient(await upstream.connect({ hostname: "a.test", port: 80 }));
    for (const host of ["${local.port}.external", "far.test", "inside.test", "printer.local"]) {
      console.log((await guest.fetch("http://" + host)).status);
    }
    Deno.exit();`;
  const address = `http://127.0.0.1:${proxy.port}`;
  const env = { HTTP_PROXY: address, http_proxy: address, NO_PROXY: "", no_proxy: "" };
  try {
    assert.equal(await run([Deno.execPath(), "eval", script], { env }), "200\n200\n403\n403\n");
    assert.deepEqual(proxy.requests.map(({ target }) => target), ["http://far.test/"]);
    assert.deepEqual(local.requests.map(({ target }) => target), ["/"]);
  } finally {
    await Promise.all([proxy.close(), local.close()]);
  }
});
