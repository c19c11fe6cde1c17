import assert from "node:assert/strict";
import { wispUpstream } from "../../../adapters/wisp/mod.ts";
import { credit, scriptedUpstream } from "../../support/wisp.ts";

Deno.test("wispUpstream refuses by its lists, before it opens a WebSocket", async () => {
  const lists = { only: ["*.ok.test", "192.0.2.0/24:53"], deny: ["bad.ok.test"] };
  const { sockets, upstream } = scriptedUpstream(lists);
  const refused = [
    ["other.test", 80, "only"],
    ["BAD.ok.test.", 80, "deny bad.ok.test"],
    ["192.0.2.1", 54, "only"],
    ["a.ok.test\0.other.test", 80, "malformed"],
  ];
  for (const method of ["connect", "connectUdp"]) {
    for (const [hostname, port, rule] of refused) {
      const heard = [];
      const onRefusal = (...refusal) => heard.push(refusal);
      await assert.rejects(upstream[method]({ hostname, port }, { onRefusal }), {
        code: "blocked",
      });
      assert.deepEqual(heard, [[{ hostname, port }, rule]]);
    }
  }
  assert.equal(sockets.length, 0);
  assert.deepEqual(upstream.judgeName("other.test"), { refusedBy: "only" });
  assert.deepEqual(upstream.judgeName("a.ok.test"), { needsStandIn: true });

  const dials = [
    upstream.connect({ hostname: "A.ok.test", port: 80 }),
    upstream.connectUdp({ hostname: "0xc0.0.2.1", port: 53 }),
  ];
  sockets[0].deliver(credit(0, 1));
  await Promise.all(dials);
  assert.deepEqual(sockets[0].sent.map(({ hostname }) => hostname), ["a.ok.test", "192.0.2.1"]);
});

Deno.test("an empty only list permits nothing", async () => {
  const { upstream } = scriptedUpstream({ only: [] });
  await assert.rejects(upstream.connect({ hostname: "a.test", port: 80 }), { code: "blocked" });
});

Deno.test("wispUpstream refuses a mistaken option by name", () => {
  const mistakes = {
    only: "a.test",
    deny: ["a b"],
    credentials: { password: 5 },
    onMotd: "log",
    WebSocket: {},
    clock: Date,
    quietMs: "5",
  };
  for (const [name, value] of Object.entries(mistakes)) {
    assert.throws(() => wispUpstream("ws://wisp.test/", { [name]: value }), RegExp(name));
  }
  assert.throws(() => wispUpstream("wisp.test"), /A Wisp URL starts with ws:/);
});

Deno.test("wispUpstream answers no ping of a host that its lists refuse", async () => {
  const { upstream, sockets } = scriptedUpstream({ only: ["*.test:80"], deny: ["bad.test"] });
  await upstream.ping("ok.test");
  for (const name of ["bad.test", "192.0.2.1"]) {
    await assert.rejects(upstream.ping(name), { code: "blocked" });
  }
  assert.equal(sockets.length, 0);
});

Deno.test("a listed name leads where the gateway's resolver says, unless that is denied", async () => {
  const { upstream, sockets, clock } = scriptedUpstream({ only: ["a.test"], deny: ["192.0.2.2"] });
  const dial = (address) =>
    upstream.connect({ hostname: "a.test", port: 80 }, {
      lookup: () => Promise.resolve([address]),
    });
  await assert.rejects(dial("192.0.2.2"), { code: "blocked" });
  const opening = dial("192.0.2.1");
  await clock.advance(0);
  sockets[0].deliver(credit(0, 1));
  await opening;
  assert.equal(sockets[0].sentOf("connect")[0].hostname, "192.0.2.1");
});
