import assert from "node:assert/strict";
import { fetchUpstream } from "../../../adapters/fetch/mod.ts";
import { createAuthority } from "../../../tls/mod.ts";
import { dial } from "../../support/http_upstream.ts";

const target = { hostname: "a.test", port: 80 };
const get = (where, host = "a.test") => `GET ${where} HTTP/1.1\r\nHost: ${host}\r\n\r\n`;
const statusOf = async (wire, request) => (await wire.send(request).response()).status;

Deno.test("the lists hold for what is dialled, and for lookups", async () => {
  const { connect, upstream, refusals } = await dial(undefined, {
    target,
    only: ["*.test:80"],
    deny: ["b.test"],
  });
  for (const [hostname, port] of [["a.test", 81], ["b.test", 80], ["8.8.8.8", 80]]) {
    await assert.rejects(connect({ hostname, port }), { code: "blocked" });
  }
  assert.deepEqual(refusals, ["a.test:81 only", "b.test:80 deny b.test", "8.8.8.8:80 only"]);
  assert.equal(upstream.judgeName("example.com").refusedBy, "only");
  assert.equal(upstream.judgeName("a.test").refusedBy, undefined);
  await assert.rejects(fetchUpstream({ only: [] }).connect(target), { code: "blocked" });
});

Deno.test("the lists hold for Host, absolute targets and CONNECT, before any lookup", async () => {
  const authority = await createAuthority();
  for (const lists of [{ only: ["a.test:80"] }, { deny: ["b.test", "a.test:443"] }]) {
    const lookedUp = [];
    const lookup = (name) => (lookedUp.push(name), Promise.resolve(["8.8.8.8"]));
    for (
      const request of [
        get("/", "b.test"),
        get("/", "B.TEST."),
        get("/", "a.test:443"),
        get("http://b.test/"),
        get("https://a.test/"),
        "CONNECT b.test:80 HTTP/1.1\r\n\r\n",
        "CONNECT a.test:443 HTTP/1.1\r\n\r\n",
      ]
    ) {
      const { wire, urls, refusals } = await dial(undefined, {
        target,
        authority,
        lookup,
        ...lists,
      });
      assert.deepEqual(
        [await statusOf(wire, request), urls, refusals.length],
        [403, [], 1],
        request,
      );
    }
    assert.deepEqual(lookedUp, []);
    assert.equal(await statusOf((await dial(undefined, { target, ...lists })).wire, get("/")), 200);
  }
});

Deno.test("an upgraded request must be permitted on the port that is really fetched", async () => {
  for (
    const [lists, status] of [
      [{ only: ["a.test:80"] }, 403],
      [{ deny: ["a.test:443"] }, 403],
      [{ only: ["a.test"] }, 200],
    ]
  ) {
    const { wire } = await dial(undefined, { target, upgradeToHttps: true, ...lists });
    assert.equal(await statusOf(wire, get("/")), status);
  }
});

Deno.test("PORT.external must be listed, and is denied under any name", async () => {
  for (
    const [lists, host, status] of [
      [{ only: ["a.test"] }, "81.external", 403],
      [{ only: ["a.test", "81.external"] }, "81.external", 200],
      [{ only: ["a.test", "81.external"] }, "82.external:81", 403],
      [{ deny: ["81.external"] }, "081.external.", 403],
      [{ deny: ["localhost:81"] }, "81.external", 403],
      [{ deny: ["127.0.0.0/8"] }, "81.external", 403],
      [{ deny: ["localhost:81"] }, "82.external", 200],
    ]
  ) {
    const { wire } = await dial(undefined, { target, external: true, ...lists });
    assert.equal(await statusOf(wire, get("/", host)), status, JSON.stringify([lists, host]));
  }
});

Deno.test("a response is withheld if a user's fetch followed a redirect off the list", async () => {
  const properties = { url: { value: "http://b.test/" }, redirected: { value: true } };
  const answer = () => Object.defineProperties(new Response("secret"), properties);
  const { wire, refusals } = await dial(answer, { target, only: ["a.test"] });
  assert.deepEqual([await statusOf(wire, get("/")), refusals], [403, ["b.test:80 only"]]);
});

Deno.test("a verdict on one origin is not taken for another, on the same connection", async () => {
  const { wire } = await dial(undefined, { allow: ["10.0.0.1:80"] });
  const statuses = [];
  for (const host of ["10.0.0.1", "10.0.0.1", "10.0.0.1:81", "10.0.0.2", "10.0.0.2"]) {
    statuses.push(await statusOf(wire, get("/", host)));
  }
  assert.deepEqual(statuses, [200, 200, 403, 403, 403]);
});
