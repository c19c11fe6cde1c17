import assert from "node:assert/strict";
import { fetchUpstream } from "../../../adapters/fetch/mod.ts";
import { createAuthority } from "../../../tls/mod.ts";
import { RawHttp, streamOf } from "../../support/http.ts";
import { dial, eventQueue } from "../../support/http_upstream.ts";

const URL = "http://a.test/b?secret";
const GET = `GET ${URL} HTTP/1.1\r\n\r\n`;

Deno.test("each request is reported with its status, its cause, or both", async () => {
  for (
    const [answer, outcome] of [
      [() => new Response("", { status: 404 }), { status: 404 }],
      [() => Promise.reject(new Error(`no ${URL}`)), { cause: "no http://a.test" }],
      [() => new Response(streamOf(["a", new Error("cut")])), { status: 200, cause: "cut" }],
    ]
  ) {
    const { wire, requests } = await dial(answer);
    wire.send(GET).response().catch(() => {});
    assert.deepEqual(await requests.next(), { method: "GET", url: URL, ...outcome });
  }
  const { wire, requests } = await dial(() => new Response(streamOf(["a", new Promise(() => {})])));
  await wire.send(GET).until("1\r\na");
  await wire.reset();
  assert.equal((await requests.next()).cause, "the guest hung up");
});

Deno.test("a refusal's cause is in the reason phrase, as one short line", async () => {
  const { wire } = await dial(() => Promise.reject(new Error("a\r\nb: " + "c".repeat(999))));
  const { reason } = await wire.send(GET).response();
  assert.match(reason, /^Bad Gateway: a\\x0d\\x0ab: c{100,200}$/);
  const refused = await wire.send(GET.replace("a.test", "10.0.0.1")).response();
  assert.match(refused.reason, /^Forbidden: .*not public/);
  assert.match((await wire.send("GET\r\n\r\n").response()).reason, /^Bad Request: .*request line/);
});

Deno.test("a guest is not shown the password or token in a CORS proxy's URL", async () => {
  for (const code of [undefined, "CERT_HAS_EXPIRED"]) {
    const fail = (url) => {
      const cause = Object.assign(new Error(`no answer from ${url}: reset`), { code });
      throw new TypeError("fetch failed", { cause });
    };
    const corsProxy = "https://a:sesame@proxy.test/sesame?password=sesame&url=";
    const { wire } = await dial((url) => fail(url), { corsProxy });
    const { status, reason, body } = await wire.send(GET).response();
    assert.equal(status, 502);
    assert.doesNotMatch(reason + body, /sesame/);
  }
});

Deno.test("a failed TLS handshake is reported with its cause", async () => {
  const { connect } = await dial(undefined, { authority: await createAuthority() });
  const failures = eventQueue();
  const open = () => connect({ hostname: "a.test", port: 443 }, { onTlsFailure: failures.push });
  new RawHttp(await open()).send("\x16\x03\x01\x00\x04\x09\x00\x00\x00");
  const { cause, ...target } = await failures.next();
  assert.deepEqual(target, { hostname: "a.test", port: 443 });
  assert.match(cause, /^TLS failed with unexpected_message/);
});

Deno.test("a ping is answered only for a host that the policy permits", async () => {
  const lookup = (name) => Promise.resolve([name === "inside.test" ? "10.0.0.1" : "8.8.8.8"]);
  const upstream = fetchUpstream({ lookup, deny: ["denied.test"], allow: ["10.0.0.2:80"] });
  for (const hostname of ["a.test", "10.0.0.2"]) await upstream.ping(hostname);
  for (const hostname of ["denied.test", "inside.test", "10.0.0.1", "::1"]) {
    await assert.rejects(upstream.ping(hostname), { code: "blocked" });
  }
});

Deno.test("a clock needs only schedule", async () => {
  const clock = { schedule: () => () => {} };
  const { wire } = await dial(undefined, { clock });
  for (const _ of [1, 2]) assert.equal((await wire.send(GET).response()).status, 200);
});

Deno.test("a URL that is made from an IPv6 address has its brackets", async () => {
  const target = { hostname: "2606:4700::1", port: 81 };
  const { wire, urls } = await dial(undefined, { target, authority: await createAuthority() });
  await wire.send("GET /a HTTP/1.1\r\n\r\n").response();
  await wire.send("GET /b HTTP/1.1\r\nHost: [2606:4700::2]\r\n\r\n").response();
  await wire.send("CONNECT [2606:4700::3]:82 HTTP/1.1\r\n\r\nGET /c HTTP/1.0\r\n\r\n").rest();
  assert.deepEqual(urls.map((url) => url.replace("2606:4700", "")), [
    "http://[::1]:81/a",
    "http://[::2]:81/b",
    "http://[::3]:82/c",
  ]);
});
