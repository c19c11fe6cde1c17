import assert from "node:assert/strict";
import fc from "fast-check";
import { acceptWisp } from "../../adapters/wisp-server/mod.ts";
import { FakeClock } from "../../stack/testing/fake_clock.ts";
import { seededRandom } from "../../stack/testing/random.ts";
import { DecodeError, decodeWisp, encodeWisp, NetworkError } from "../../wisp/mod.ts";
import { checkProperty, FUZZ_SCALE, FUZZ_SEED, mutate } from "../support/fuzz.ts";
import { bytes, collect, credit, data, info, ScriptedSocket } from "../support/wisp.ts";
import { scriptedUpstream, TARGET, text } from "../support/wisp.ts";

const byte = fc.nat(255);
const u32 = fc.oneof(fc.nat(4), fc.nat(0xffffffff));
const payload = fc.uint8Array({ maxLength: 40 });
const plain = (fields) => fc.record(fields, { noNullPrototype: true });
const kind = (type, fields = {}) => plain({ type: fc.constant(type), streamId: u32, ...fields });
const packet = fc.oneof(
  kind("connect", {
    protocol: fc.constantFrom("tcp", "udp"),
    hostname: fc.oneof(fc.constant("a.test"), fc.string({ unit: "binary" })),
    port: fc.nat(65535),
  }),
  kind("data", { payload }),
  kind("continue", { credit: u32 }),
  kind("window", { credit: u32 }),
  kind("close", { reason: fc.oneof(fc.constant(2), byte) }),
  kind("end"),
  kind("info", { major: byte, minor: byte, extensions: fc.array(plain({ id: byte, payload })) }),
  kind("unknown", { code: fc.integer({ min: 6, max: 0xcf }), payload }),
);
const message = fc.oneof(
  { weight: 4, arbitrary: packet.map(encodeWisp) },
  fc.tuple(packet, fc.nat()).map(([p, seed]) => mutate(encodeWisp(p), seededRandom(seed))),
);
const messages = fc.array(message, { maxLength: 60, size: "max" });
const FLOW = [0xd0, 16, 0, 0, 0];

Deno.test("Wisp packets survive a round trip", () => {
  checkProperty(fc.property(packet, (p) => assert.deepEqual(decodeWisp(encodeWisp(p)), p)), 1000);
});

Deno.test("mutated Wisp packets decode stably, or throw only DecodeError", () => {
  const random = seededRandom(FUZZ_SEED);
  const seeds = fc.sample(packet, { seed: FUZZ_SEED, numRuns: 200 }).map(encodeWisp);
  for (let run = 0; run < 10_000 * FUZZ_SCALE; run++) {
    let decoded;
    try {
      decoded = decodeWisp(mutate(seeds[run % seeds.length], random));
    } catch (error) {
      assert.ok(error instanceof DecodeError, error);
      continue;
    }
    assert.deepEqual(decodeWisp(encodeWisp(decoded)), decoded);
  }
});

Deno.test("a message full of empty extensions decodes in one pass", () => {
  const crowded = new Uint8Array(7 + 5 * 200_000).fill(5, 0, 1);
  assert.equal(decodeWisp(crowded).extensions.length, 200_000);
});

Deno.test("the client still serves after a broken server", async () => {
  const greetings = [[], [credit(0, 2)], [info([1], [5], FLOW), credit(0, 2)]];
  const property = fc.asyncProperty(
    fc.constantFrom(...greetings),
    messages,
    async (first, rest) => {
      const { clock, sockets, upstream } = scriptedUpstream({ maxBufferSize: 64 });
      const outcomes = ["connect", "connect", "connectUdp"].map(async (method) => {
        const { readable, writable } = await upstream[method](TARGET);
        new Response(new Uint8Array(100)).body.pipeTo(writable).catch(() => {});
        return (await collect(readable)).error;
      }).map((outcome) => outcome.catch((error) => error));
      for (const next of [...first, ...rest]) await sockets[0].deliver(next);
      sockets[0].close();
      await clock.advance(60_000);
      for (const error of await Promise.all(outcomes)) {
        assert.ok(!error || error instanceof NetworkError, error);
      }
      const dial = upstream.connect(TARGET);
      sockets.at(-1).deliver(credit(0, 1), data(1, bytes("fine")));
      assert.equal(text((await collect((await dial).readable, 4)).data), "fine");
      upstream.close();
      assert.equal(clock.pendingTimers, 0);
    },
  );
  await checkProperty(property, 100);
});

Deno.test("the server still serves after a broken client, and lets everything go", async () => {
  const echo = () => Promise.resolve(new TransformStream());
  const upstream = { connect: echo, connectUdp: echo };
  const greetings = [undefined, [], [info()], [info([1], [5], FLOW)]];
  const property = fc.asyncProperty(
    fc.constantFrom(...greetings),
    messages,
    async (first, rest) => {
      const [socket, clock, errors] = [new ScriptedSocket(), new FakeClock(), []];
      socket.protocol = first ? "wisp-v2" : "";
      const onError = (error) => errors.push(error);
      const { closed } = acceptWisp(socket, { upstream, clock, onError, maxBufferSize: 64 });
      const connect = (streamId) => ({ type: "connect", streamId, protocol: "tcp", ...TARGET });
      for (const next of [...first ?? [], connect(1), connect(2), ...rest]) {
        await socket.deliver(
          next,
        );
      }
      if (socket.readyState === 1) {
        socket.deliver(connect(0x12345678), data(0x12345678, bytes("fine")));
        await clock.advance(0);
        const reply = socket.sentOf("data").find(({ streamId }) => streamId === 0x12345678);
        assert.equal(text(reply.payload), "fine");
      }
      socket.close();
      await clock.runUntil(closed);
      assert.deepEqual([errors, clock.pendingTimers], [[], 0]);
    },
  );
  await checkProperty(property, 100);
});
