import assert from "node:assert/strict";
import { concat } from "../../internal/bytes.ts";
import { seededRandom } from "../../stack/testing/random.ts";
import {
  createAuthority,
  decodeClientHello,
  DecodeError,
  encodeClientHello,
  NetworkError,
  TlsError,
} from "../../tls/mod.ts";
import { negotiate } from "../../tls/server/_negotiation.ts";
import { decodeOffer } from "../../tls/server/_offer.ts";
import { FUZZ_SCALE, FUZZ_SEED, mutate } from "../support/fuzz.ts";
import { budget, clientHello, connect, hex, message, record } from "../support/tls.ts";

const authority = await createAuthority();
const extras = { 11: hex("0100"), 16: hex("0009 08 687474702f312e31"), 23: hex(""), 42: hex("") };
const hello13 = clientHello({ extensions: { ...extras, 45: hex("0101") } });
const hello12 = clientHello({ extensions: { ...extras, 43: null, 0xff01: hex("00") } });
const changeCipherSpec = record(20, hex("01"));
const OPENINGS = [
  [record(22, hello13), changeCipherSpec, record(23, new Uint8Array(53))],
  [record(22, clientHello({ extensions: { 51: hex("0000") } })), record(22, clientHello())],
  [
    record(22, hello12),
    record(22, message(16, hex("2009".padEnd(66, "0")))),
    changeCipherSpec,
    record(22, new Uint8Array(40)),
  ],
].map(concat);

/** Bad input may only ever end in an alert, or in noticing that the input was cut. */
function checkFailure(error) {
  const isCut = error instanceof NetworkError && error.code === "reset";
  if (!isCut && !(error instanceof TlsError)) throw error;
  return error.alert;
}

function* split(bytes, random) {
  for (let at = 0; at < bytes.length;) {
    yield bytes.subarray(at, at += 1 + Math.floor(random() * 200));
  }
}

Deno.test("a mutated hello is refused, or is read and written back the same", () => {
  const random = seededRandom(FUZZ_SEED);
  let accepted = 0;
  for (let run = 0; run < 10_000 * FUZZ_SCALE; run++) {
    const body = mutate((run % 2 ? hello12 : hello13).subarray(4), random);
    try {
      const hello = decodeClientHello(body);
      assert.deepEqual(encodeClientHello(hello).subarray(0, body.length), body);
      negotiate(decodeOffer(body), [29, 23]);
      accepted++;
    } catch (error) {
      if (!(error instanceof DecodeError || error instanceof TlsError)) throw error;
    }
  }
  assert.ok(accepted > 500);
});

Deno.test("no mutated opening gets through, hangs or keeps memory", async () => {
  const random = seededRandom(FUZZ_SEED);
  const alerts = new Set();
  for (let run = 0; run < 600 * FUZZ_SCALE; run++) {
    const input = mutate(OPENINGS[run % OPENINGS.length], random);
    const stream = {
      readable: ReadableStream.from(split(input, random)),
      writable: new WritableStream(),
    };
    const memory = budget();
    const serving = authority.serve(stream, { memory, hostname: "a.test" });
    alerts.add(await serving.then(() => assert.fail("It got through"), checkFailure));
    assert.equal(memory.used, 0);
  }
  assert.ok(alerts.size >= 6, [...alerts].join());
});

Deno.test("tampering with records never changes the data, nor ends it early and cleanly", async () => {
  const random = seededRandom(FUZZ_SEED);
  for (let run = 0; run < 100 * FUZZ_SCALE; run++) {
    const memory = budget();
    const { client, reader, writer } = await connect(authority, { memory });
    const sent = Array.from(
      { length: 12 },
      (_, index) => new Uint8Array(1 + random() * 40).fill(index),
    );
    const wire = concat([
      ...sent.flatMap((data) => [client.seal(23, data), random() < 0.2 ? client.keyUpdate(1) : []]),
      client.seal(21, hex("0100")),
    ]);
    const isTampered = run % 4 > 0;
    for (const chunk of split(isTampered ? mutate(wire, random) : wire, random)) client.send(chunk);
    client.end();
    const received = [];
    try {
      for (let next; !(next = await reader.read()).done;) received.push(next.value);
      assert.equal(received.length, sent.length);
      await writer.abort();
    } catch (error) {
      assert.ok(isTampered, error);
      checkFailure(error);
      await client.next().catch(checkFailure);
    }
    assert.deepEqual(received, sent.slice(0, received.length));
    assert.equal(memory.used, 0);
  }
});

Deno.test("authentic records of any content end in an alert or a noticed cut", async () => {
  const random = seededRandom(FUZZ_SEED);
  const contents = [hex("18 000001 01 16"), hex("015a 15"), hex("0228 15"), hex("01 14")];
  for (let run = 0; run < 100 * FUZZ_SCALE; run++) {
    const { client, reader } = await connect(authority);
    for (let count = 0; count < 3; count++) {
      const inner = mutate(contents[Math.floor(random() * contents.length)], random);
      client.send(client.seal(inner.at(-1) ?? 0, inner.subarray(0, -1)));
    }
    client.end();
    const outcome = await reader.read().catch(checkFailure);
    // Only the mutations that happen to spell data or close_notify are read without an error.
    if (typeof outcome === "object") await reader.cancel();
    else await client.next().catch(checkFailure);
  }
});
