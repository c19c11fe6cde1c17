// Uploads whose guest resets the connection before the origin has answered.

import assert from "node:assert/strict";
import { createAuthority } from "../../../tls/mod.ts";
import { deferred, RawHttp, toBytes, toText } from "../../support/http.ts";
import { dial } from "../../support/http_upstream.ts";

const post = (body, length = body.length) =>
  `POST / HTTP/1.1\r\nHost: example.com\r\nContent-Length: ${length}\r\n\r\n${body}`;
const never = () => new Promise(() => {});

async function sendAndReset(wire, text) {
  await wire.writer.write(toBytes(text));
  await wire.reset();
}

Deno.test("whole uploads are fetched after a reset, and a cut one is not", async () => {
  const addresses = deferred();
  const { wire, clock, inits, memory } = await dial(undefined, { lookup: () => addresses.promise });
  const large = "x".repeat(20_000);
  await sendAndReset(wire, post(large) + post("two") + post("cu", 3));
  await clock.advance(0);
  assert.equal(memory.used, 0);
  // As a gateway's account does, once its connection has gone.
  memory.reserve = () => false;
  addresses.resolve(["8.8.8.8"]);
  await clock.advance(0);
  assert.deepEqual(inits.map(({ body }) => toText(body)), [large, "two"]);
  assert.deepEqual([memory.used, clock.pendingTimers], [0, 0]);
});

Deno.test("such a fetch lasts until the origin answers, time is up or the upstream closes", async () => {
  for (
    const end of [
      ({ answer }) => answer.resolve(new Response(new ReadableStream())),
      ({ clock }) => clock.advance(300_000),
      ({ upstream }) => upstream.close(),
    ]
  ) {
    const answer = deferred();
    const { wire, clock, inits, upstream } = await dial(() => answer.promise);
    await sendAndReset(wire, post("one"));
    await clock.advance(60_000);
    assert.equal(inits[0].signal.aborted, false);
    await end({ answer, clock, upstream });
    await clock.advance(0);
    assert.deepEqual([inits[0].signal.aborted, clock.pendingTimers], [true, 0]);
  }
});

Deno.test("they are bounded in all, and the oldest make room", async () => {
  const { connect, clock, inits, limits } = await dial(never, { maxAbandonedSize: 600_000 });
  for (let n = 0; n < 4; n++) {
    await sendAndReset(new RawHttp(await connect()), post("a"));
    await clock.advance(0);
  }
  assert.deepEqual(inits.map(({ signal }) => signal.aborted), [true, true, false, false]);
  assert.deepEqual(limits, ["maxAbandonedSize", "maxAbandonedSize"]);
});

Deno.test("an upload that a slow lookup holds up inside a tunnel outlives a reset", async () => {
  const addresses = deferred();
  const { wire, clock, inits, memory } = await dial(undefined, {
    authority: await createAuthority(),
    lookup: (name) => name === "example.com" ? addresses.promise : Promise.resolve(["8.8.8.8"]),
    maxPipelinedSize: 1000,
  });
  await wire.send("CONNECT a.test:80 HTTP/1.1\r\n\r\n").response("CONNECT");
  for (const text of [post("", 1501), "x".repeat(1500), "y"]) {
    await wire.writer.write(toBytes(text));
    await clock.advance(0);
  }
  await wire.reset();
  await clock.advance(5000);
  addresses.resolve(["8.8.8.8"]);
  await clock.advance(0);
  assert.deepEqual(inits.map(({ body }) => toText(body)), ["x".repeat(1500) + "y"]);
  assert.deepEqual([memory.used, clock.pendingTimers], [0, 0]);
});
