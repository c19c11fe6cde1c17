import assert from "node:assert/strict";
import { decodeDns, encodeDns, frameDns } from "../../dns/mod.ts";
import { NetworkError } from "../../internal/errors.ts";
import { lookUp } from "./_stub_resolver.ts";
import { upstreamResolver } from "./resolvers.ts";
import { FakeClock } from "../testing/fake_clock.ts";

const server = { hostname: "192.0.2.53", port: 53 };
const record = (name, type, data) => ({ name, type, ttl: 1, data });
const found = { answers: [record("a.test", "A", "192.0.2.1")] };

/** A server whose `reply(transport, count)` lists the responses to its count-th query. */
function setUp(reply) {
  const clock = new FakeClock();
  const state = { open: 0, queries: [] };
  const dial = (transport) => (target) => {
    assert.deepEqual(target, server);
    state.open++;
    let replies;
    return Promise.resolve({
      readable: new ReadableStream({ start: (c) => replies = c, cancel: () => state.open-- }),
      writable: new WritableStream({
        write(bytes) {
          const query = decodeDns(transport === "tcp" ? bytes.subarray(2) : bytes);
          for (const fields of reply(transport, state.queries.push(transport), query)) {
            const response = encodeDns({ ...query, isResponse: true, ...fields });
            if (transport === "udp") replies.enqueue(fields.raw ?? response);
            else for (const byte of frameDns(response)) replies.enqueue(Uint8Array.of(byte));
          }
        },
      }),
    });
  };
  const dialler = { connect: dial("tcp"), connectUdp: dial("udp") };
  async function run(promise) {
    try {
      return await clock.runUntil(promise);
    } finally {
      await clock.advance(0);
      assert.deepEqual([state.open, clock.pendingTimers], [0, 0]);
    }
  }
  const find = (name = "a.test", signal) => run(lookUp(name, dialler, server, { clock, signal }));
  return { clock, state, dialler, run, find };
}

Deno.test("lookUp asks again until it is answered", async () => {
  const { find, state } = setUp((_, count) => count < 3 ? [] : [found]);
  assert.deepEqual([await find("A.test."), state.queries.length], [["192.0.2.1"], 3]);
});

Deno.test("lookUp ignores what is not the response to its question", async () => {
  const answers = [record("a.test", "A", "192.0.2.66")];
  const { find } = setUp((_, __, { id }) => [
    { raw: Uint8Array.of(1) },
    { answers, id: id ^ 1 },
    { answers, isResponse: false },
    { answers, questions: [] },
    { answers, questions: [{ name: "b.test", type: "A" }] },
    { answers, questions: [{ name: "a.test", type: "MX" }] },
    found,
  ]);
  assert.deepEqual(await find(), ["192.0.2.1"]);
});

Deno.test("lookUp follows aliases in any order, past loops and unrelated records", async () => {
  const answers = [
    record("C.test", "A", "192.0.2.3"),
    record("b.test", "CNAME", "c.test"),
    record("c.test", "CNAME", "a.test"),
    record("other.test", "A", "192.0.2.66"),
    record("a.test", "CNAME", "B.test"),
  ];
  assert.deepEqual(await setUp(() => [{ answers }]).find(), ["192.0.2.3"]);
});

Deno.test("lookUp rejects with a NetworkError that says why", async () => {
  const cases = [
    [[{ responseCode: 3 }], "unreachable", /no such name/],
    [[{ responseCode: 5, questions: [] }], "unreachable", /code 5/],
    [[{}], "unreachable", /no IPv4 address/],
    [[], "timeout", /No answer/],
  ];
  for (const [responses, code, message] of cases) {
    await assert.rejects(setUp(() => responses).find(), { name: "NetworkError", code, message });
  }
  await assert.rejects(setUp(() => []).find("a..test"), { code: "unreachable" });
});

Deno.test("lookUp stops when its signal aborts", async () => {
  const { find, clock } = setUp(() => []);
  const controller = new AbortController();
  clock.schedule(1500, () => controller.abort());
  await assert.rejects(find("a.test", controller.signal), { name: "AbortError" });
});

Deno.test("upstreamResolver turns to TCP on truncation, or without UDP", async () => {
  const refuse = () => Promise.reject(new NetworkError("refused", "No UDP"));
  const cases = [[{}, ["udp", "tcp"]], [{ connectUdp: undefined }, ["tcp"]], [{
    connectUdp: refuse,
  }, ["tcp"]]];
  for (const [change, queries] of cases) {
    const { clock, dialler, run, state } = setUp((
      via,
    ) => [via === "udp" ? { truncated: true } : found]);
    const context = { signal: new AbortController().signal, upstream: { ...dialler, ...change } };
    const resolve = upstreamResolver(server, { clock });
    const { answers } = await run(resolve({ name: "a.test", type: "A" }, context));
    assert.deepEqual([answers[0].data, state.queries], ["192.0.2.1", queries]);
  }
});

Deno.test("lookUp turns to TCP when its UDP flow fails after opening", async () => {
  const { find, dialler, state } = setUp(() => [found]);
  const readable = new ReadableStream({
    pull: (output) => output.error(new NetworkError("refused", "No UDP")),
  });
  dialler.connectUdp = () => Promise.resolve({ readable, writable: new WritableStream() });
  assert.deepEqual([await find(), state.queries], [["192.0.2.1"], ["tcp"]]);
});
