// Firefox's Request has no streamed body, so what carries a request's body is tried there.

import assert from "node:assert/strict";
import { bundle, runInFirefox } from "../support/browser.ts";

const SCRIPT = `
  import { fetchUpstream } from "guestwire/adapters/fetch";
  import { HttpClient, serveHttp } from "guestwire/http";
  import { createAuthority } from "guestwire/tls";
  import { RawHttp, streamOf, streamPair } from "../support/http.ts";

  function connect(handler, options) {
    const [near, far] = streamPair();
    serveHttp(far, handler, options);
    return near;
  }
  const text = async (response) => (await response).text();
  const post = (length) => "POST / HTTP/1.1\\r\\nHost: a\\r\\nContent-Length: " + length + "\\r\\n\\r\\n";

  globalThis.main = async () => {
    const echo = new HttpClient(connect(async (request) => new Response(await request.text())));
    const byStream = new HttpClient(connect((request) => new Response(request.body)));
    const relay = new HttpClient(connect((request) => echo.fetch(request)));
    const rewrap = new HttpClient(connect(async (r) => new Response(await new Request(r).text())));
    const put = (body) => ({ method: "PUT", body });
    const memory = { reserve: () => false, release() {} };
    const poor = new RawHttp(connect(() => new Response(), { memory }));
    const huge = new RawHttp(connect(() => new Response()));
    const upstream = fetchUpstream({ allow: ["127.0.0.1"], authority: await createAuthority() });
    const guest = new HttpClient(await upstream.connect({ hostname: "127.0.0.1", port: 80 }));
    return {
      text: await text(echo.fetch("/", put("text"))),
      stream: await text(byStream.fetch("/", put(streamOf(["str", "eam"])))),
      request: await text(echo.fetch(new Request("http://a/", put("request")))),
      none: await text(echo.fetch(new Request("http://a/"))),
      relayed: await text(relay.fetch("/", put("relayed"))),
      rewrapped: await text(rewrap.fetch("/", put("rewrapped"))),
      fetched: await text(guest.fetch(location.origin + "/echo", put("fetched"))),
      overBudget: (await poor.send(post(2) + "ab").response()).status,
      tooLarge: (await huge.send(post(1e9)).response()).status,
    };
  };`;

Deno.test("request bodies stay whole in Firefox", async () => {
  const script = await bundle({ stdin: { contents: SCRIPT, resolveDir: import.meta.dirname } });
  assert.deepEqual(await runInFirefox(script, (request) => new Response(request.body)), {
    text: "text",
    stream: "stream",
    request: "request",
    none: "",
    relayed: "relayed",
    rewrapped: "rewrapped",
    fetched: "fetched",
    overBudget: 503,
    tooLarge: 413,
  });
});
