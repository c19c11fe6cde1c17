import assert from "node:assert/strict";
import { HttpClient, HttpError } from "../../http/mod.ts";
import { FakeClock } from "../../stack/testing/fake_clock.ts";
import { RawHttp, streamOf, streamPair } from "../support/http.ts";

const ok = (body) => `HTTP/1.1 200 OK\r\nContent-Length: ${body.length}\r\n\r\n${body}`;

function connect(options) {
  const [near, far] = streamPair();
  const clock = new FakeClock();
  return { client: new HttpClient(near, { clock, ...options }), server: new RawHttp(far), clock };
}

Deno.test("HttpClient pipelines, skips interim responses and knows which have no body", async () => {
  const { client, server } = connect();
  const calls = ["GET", "HEAD", "DELETE", "GET"].map((method, n) => {
    return client.fetch(`http://a:81/${n}?q#f`, { method });
  });
  assert.match(await server.until("/3?q"), /^GET \/0\?q HTTP\/1.1\r\nhost: a:81\r\n\r\nHEAD/);
  server.send("HTTP/1.1 103 Early\r\n\r\n" + ok("one") + ok("two").slice(0, -3))
    .send("HTTP/1.1 204 None\r\nSet-Cookie: a=1\r\nSet-Cookie: b=2\r\n\r\n" + ok("four"));
  const responses = await Promise.all(calls);
  assert.deepEqual(await Promise.all(responses.map((r) => r.text())), ["one", "", "", "four"]);
  assert.deepEqual(responses[2].headers.getSetCookie(), ["a=1", "b=2"]);
  client.close();
  await server.rest();
  await assert.rejects(client.fetch("/"), { code: "closed" });
});

Deno.test("a response with no length ends at close, and a reset there is an error", async () => {
  for (const isClean of [true, false]) {
    const { client, server } = connect();
    server.send("HTTP/1.0 200 OK\r\n\r\nsome");
    const response = await client.fetch("/");
    if (isClean) {
      server.writer.close();
      assert.equal(await response.text(), "some");
    } else {
      server.writer.abort(new Error("reset"));
      await assert.rejects(response.text(), /reset/);
    }
    await assert.rejects(client.fetch("/"), { code: "closed" });
  }
});

Deno.test("HttpClient reports a cut body, a bad head and an unanswered request", async () => {
  for (
    const [reply, error] of [[ok("abc").slice(0, -1), HttpError], ["?\n", HttpError], ["", {
      code: "closed",
    }]]
  ) {
    const { client, server } = connect();
    server.send(reply).writer.close().catch(() => {});
    await assert.rejects(client.fetch("/").then((response) => response.text()), error);
  }
});

Deno.test("Connection: close fails what was pipelined behind it", async () => {
  const { client, server } = connect();
  const [first, second] = [client.fetch("/"), client.fetch("/")];
  server.send(ok("a").replace("OK", "OK\r\nConnection: close"));
  await assert.rejects(second, { code: "closed" });
  assert.equal(await (await first).text(), "a");
});

Deno.test("a body waits for its 100, or for a second, and is dropped after a refusal", async () => {
  for (const answer of ["continue", "silence", "refusal"]) {
    const { client, server, clock } = connect();
    const headers = { expect: "100-continue" };
    const call = client.fetch("/", { method: "PUT", headers, body: "BODY" });
    assert.match(await server.until("\r\n\r\n"), /Content-Length: 4\r\n\r\n$/);
    if (answer === "continue") server.send("HTTP/1.1 100 Continue\r\n\r\n");
    if (answer === "silence") await clock.advance(1000);
    if (answer !== "refusal") await server.until("BODY");
    server.send(ok("done"));
    assert.equal(await (await call).text(), "done");
    if (answer === "refusal") assert.doesNotMatch(await server.rest(), /BODY/);
    assert.equal(clock.pendingTimers, 0);
  }
});

Deno.test("an abort or a failed upload resets the connection", async () => {
  const first = connect();
  const aborter = new AbortController();
  const call = first.client.fetch("/", { signal: aborter.signal });
  aborter.abort();
  await assert.rejects(call, { name: "AbortError" });
  await assert.rejects(first.server.rest(), { name: "AbortError" });

  const { client, server } = connect();
  const ended = assert.rejects(server.rest(), /disk/);
  const body = streamOf(["a", "b", new Error("disk")]);
  await assert.rejects(client.fetch("/", { method: "PUT", body }), /disk/);
  await ended;
});

Deno.test("an unread body holds the server back, and a short cancelled one is skipped", async () => {
  const { client, server, clock } = connect({ maxBufferSize: 10 });
  server.send(ok("abc").slice(0, -1));
  await (await client.fetch("/")).body.cancel();
  server.send("cHTTP/1.1 200 OK\r\n\r\n");
  const response = await client.fetch("/");
  let written = 0;
  for (let n = 0; n < 50; n++) server.writer.write(new Uint8Array(5)).then(() => written++);
  server.writer.close();
  await clock.advance(0);
  assert(written < 6);
  assert.equal((await response.bytes()).length, 250);
});

Deno.test("HttpClient talks to the runtime's server over a socket", async () => {
  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, async (request) => {
    return new Response(`${request.headers.get("content-length")} ${await request.text()}`);
  });
  const client = new HttpClient(await Deno.connect(server.addr));
  const large = "x".repeat(3 << 20);
  for (
    const [input, init, text] of [
      ["/", { method: "post", body: large }, `${large.length} ${large}`],
      ["/", { method: "PUT", body: streamOf(["a", "b"]) }, "null ab"],
      [new Request("http://a/", { method: "PATCH", body: "c" }), undefined, "1 c"],
      ["/", { method: "POST" }, "0 "],
    ]
  ) assert.equal(await (await client.fetch(input, init)).text(), text);
  client.close();
  await server.shutdown();
});
