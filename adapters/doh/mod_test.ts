import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import dnsPacket from "dns-packet";
import { encodeDns } from "../../dns/mod.ts";
import { dohResolver } from "./mod.ts";

const question = { name: "a.test", type: "A" };
const context = { signal: new AbortController().signal, upstream: undefined };
const response = (fields) => encodeDns({ isResponse: true, questions: [question], ...fields });

Deno.test("dohResolver asks a real HTTP server", async () => {
  await using server = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    async (request) => {
      assert.equal(request.headers.get("content-type"), "application/dns-message");
      const query = dnsPacket.decode(Buffer.from(await request.arrayBuffer()));
      const answers = [{ ...query.questions[0], data: "192.0.2.1" }];
      return new Response(dnsPacket.encode({ ...query, type: "response", answers }));
    },
  );
  const { answers } = await dohResolver(`http://127.0.0.1:${server.addr.port}/`)(question, context);
  assert.deepEqual(answers, [{ ...question, class: 1, ttl: 0, data: "192.0.2.1" }]);
});

Deno.test("dohResolver completes a bare host name, and passes its signal on", async () => {
  const urls = {
    "dns.test": "https://dns.test/dns-query",
    "dns.test:8443": "https://dns.test:8443/dns-query",
    "dns.test/q": "https://dns.test/q",
    "https://dns.test/q?key=1": "https://dns.test/q?key=1",
  };
  for (const [given, expected] of Object.entries(urls)) {
    const fetch = (url, { signal }) => {
      assert.deepEqual([url, signal === context.signal], [expected, true]);
      return Promise.resolve(new Response(response({ responseCode: 3 })));
    };
    assert.equal((await dohResolver(given, { fetch })(question, context)).responseCode, 3);
  }
  for (const bad of ["", "ftp://dns.test"]) assert.throws(() => dohResolver(bad), TypeError);
});

Deno.test("dohResolver rejects a failed, endless, cut or unrelated response", async () => {
  let cancelled = false;
  const endless = new ReadableStream({
    pull: (controller) => controller.enqueue(new Uint8Array(9999)),
    cancel: () => cancelled = true,
  });
  const responses = [
    new Response(response(), { status: 500 }),
    new Response(endless),
    new Response(null),
    new Response("<html>Sign in to this network</html>"),
    new Response(response({ truncated: true })),
    new Response(response({ questions: [{ name: "b.test", type: "A" }] })),
  ];
  for (const bad of responses) {
    const resolver = dohResolver("dns.test", { fetch: () => Promise.resolve(bad) });
    await assert.rejects(resolver(question, context), { name: "NetworkError" });
  }
  assert.ok(cancelled);
});

Deno.test("dohResolver expands a URI template, and takes Age off every TTL", async () => {
  const record = (ttl) => ({ ...question, ttl, data: "192.0.2.1" });
  const body = response({ answers: [record(100), record(10)], authorities: [record(31)] });
  const template = "https://dns.test/q{?dns}";
  for (
    const url of [template, new URL(template), "dns.test/q{?dns,ct}{&pad}", "https://dns.test/q"]
  ) {
    const fetch = (url) => {
      assert.equal(url, "https://dns.test/q");
      return Promise.resolve(new Response(body, { headers: { age: "30" } }));
    };
    const { answers, authorities } = await dohResolver(url, { fetch })(question, context);
    assert.deepEqual([...answers, ...authorities].map(({ ttl }) => ttl), [70, 0, 1]);
  }
});

Deno.test("dohResolver refuses a missing URL or a bad fetch by name", () => {
  assert.throws(() => dohResolver(undefined), /TypeError: url must/);
  assert.throws(() => dohResolver("dns.test", { fetch: "fetch" }), /TypeError: fetch must/);
});

Deno.test("a URL that cannot be parsed is named", () => {
  assert.throws(() => dohResolver("no such server"), /^TypeError: url: /);
});
