import assert from "node:assert/strict";
import fc from "fast-check";
import { decodeDns, DecodeError, encodeDns } from "../../dns/mod.ts";
import { FakeClock } from "../../stack/testing/fake_clock.ts";
import { seededRandom } from "../../stack/testing/random.ts";
import { DnsService } from "../../stack/dns/_service.ts";
import { NameTable } from "../../stack/dns/_name_table.ts";
import { checkProperty, FUZZ_SCALE, FUZZ_SEED, mutate } from "../support/fuzz.ts";

const object = (fields) => fc.record(fields, { noNullPrototype: true });
const uint16 = fc.nat(0xffff);
const uint32 = fc.nat(0xffff_ffff);
const bytes = fc.uint8Array({ maxLength: 30 });
const label = fc.constantFrom("a", "A", "www", "test", "x\\.y", "\\\\", "\\000", "\\200z", "é ü");
const name = fc.array(label, { maxLength: 5 }).map((labels) => labels.join("."));
const times = { serial: uint32, refresh: uint32, retry: uint32, expire: uint32, minimum: uint32 };
const record = fc.oneof(...[
  ["A", fc.ipV4()],
  ["AAAA", fc.ipV6().map((address) => new URL(`http://[${address}]`).hostname.slice(1, -1))],
  ["CNAME", name],
  ["NS", name],
  ["PTR", name],
  ["MX", object({ preference: uint16, exchange: name })],
  ["TXT", fc.array(bytes, { minLength: 1, maxLength: 3 })],
  ["SOA", object({ primary: name, mailbox: name, ...times })],
  ["SRV", object({ priority: uint16, weight: uint16, port: uint16, target: name })],
  [47, bytes.map((rest) => Uint8Array.of(1, 97, 0, ...rest))],
  [65_280, bytes],
].map(([type, data]) =>
  object({ name, type: fc.constant(type), class: fc.constantFrom(1, 0x8001), ttl: uint32, data })
));
const records = fc.array(record, { maxLength: 4 });
const message = object({
  id: uint16,
  opcode: fc.nat(15),
  responseCode: fc.nat(0xfff),
  isResponse: fc.boolean(),
  questions: fc.array(object({ name, type: fc.constantFrom("A", 255), class: uint16 })),
  answers: records,
  authorities: records,
  additionals: records,
  edns: object({
    udpSize: uint16,
    version: fc.nat(255),
    flags: uint16,
    options: fc.array(object({ code: uint16, data: bytes }), { maxLength: 2 }),
  }),
});

Deno.test("any DNS message survives a round trip", () => {
  checkProperty(
    fc.property(message, (given) => {
      const read = decodeDns(encodeDns(given));
      assert.deepEqual(read, { ...read, ...given });
    }),
    500,
  );
});

Deno.test("a mutated DNS message is a DecodeError, or survives a round trip", () => {
  const random = seededRandom(FUZZ_SEED);
  checkProperty(fc.property(message, (given) => {
    const valid = encodeDns(given);
    for (let run = 0; run < 50; run++) {
      let read;
      try {
        read = decodeDns(mutate(valid, random));
      } catch (error) {
        assert.ok(error instanceof DecodeError, error);
        continue;
      }
      assert.deepEqual(decodeDns(encodeDns(read)), read);
    }
  }));
});

Deno.test("decodeDns reads each byte a bounded number of times, whatever the pointers", () => {
  // Each question's name is a pointer to the one before, or a label and such a pointer.
  for (const prefix of [[], [1, 97]]) {
    const wire = [0, 0, 0, 0, 0x20, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0, 1];
    for (let count = 1, previous = 12; count < 0x2000; count++) {
      const start = wire.length;
      wire.push(...prefix, 0xc0 | previous >> 8, previous & 255, 0, 1, 0, 1);
      if (count < 126) previous = start;
    }
    let reads = 0;
    const counted = new Proxy(Uint8Array.from(wire), {
      get: (bytes, key) => (reads++, bytes[key]),
    });
    assert.equal(decodeDns(counted).questions.length, 0x2000);
    assert.ok(reads < wire.length * 150, `${reads} reads`);
  }
});

Deno.test("DnsService answers a mutated query with a valid response or not at all", async () => {
  const random = seededRandom(FUZZ_SEED);
  const errors = [];
  const service = new DnsService({
    names: new NameTable({ maxNames: 16, inUse: () => false }),
    localAddress: () => undefined,
    clock: new FakeClock(),
    onLimit: (limit) => errors.push(limit),
    onError: (error) => errors.push(error),
  });
  const edns = { udpSize: 512, version: 0, flags: 0, options: [] };
  const queries = [["www.a.test", "A"], ["1.0.18.198.in-addr.arpa", "PTR"]]
    .map(([name, type]) => encodeDns({ id: 7, questions: [{ name, type }], edns }));
  for (let run = 0; run < 10_000 * FUZZ_SCALE; run++) {
    const query = mutate(queries[run % 2], random);
    const response = await service.answerDatagram(query);
    assert.equal(response !== undefined, query.length >= 12 && query[2] < 0x80);
    if (response) assert.equal(decodeDns(response).id, query[0] << 8 | query[1]);
  }
  assert.deepEqual(errors, []);
});
