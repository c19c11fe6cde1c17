// What the server makes of each thing that a client may say.
import assert from "node:assert/strict";
import { concat } from "../../internal/bytes.ts";
import {
  clientHello,
  connect,
  hex,
  message,
  record,
  ScriptedClient,
  serverName,
  utf8,
  x25519Share,
} from "../../tests/support/tls.ts";
import { ALERTS } from "../alert.ts";
import { createAuthority } from "../mod.ts";

const authority = await createAuthority();
const hello = (fields) => record(22, clientHello(fields));
const helloWith = (extensions) => hello({ extensions });
const hello12 = (extensions, fields) =>
  hello({ extensions: { 43: null, ...extensions }, ...fields });
const noShares = helloWith({ 51: hex("0000") });
const changeCipherSpec = record(20, hex("01"));
const keyExchange = record(22, message(16, hex("2009".padEnd(66, "0"))));
const empty = { type: 23, data: hex("") };
const zeros = (length) => new Uint8Array(length);

/** Checks that `failing` rejects with `alert`, and that this is the last that the client hears. */
async function assertAlert(client, failing, alert) {
  const rejection = assert.rejects(failing, { name: "TlsError", alert, isFromPeer: false });
  let last;
  for (let next; (next = await client.next());) last = next;
  assert.deepEqual(last, { type: 21, payload: Uint8Array.of(2, ALERTS[alert]) });
  client.end();
  await rejection;
}

const BAD_OPENINGS = {
  unexpected_message: {
    "plain HTTP": [utf8("G")],
    "data before a hello": [record(23, hex("00"))],
    "an empty record": [record(22, hex(""))],
    "ChangeCipherSpec before a hello": [changeCipherSpec],
    "another message than a hello": [record(22, hex("02"))],
    "two hellos in a record": [record(22, concat([clientHello(), clientHello()]))],
    "endless warnings": Array(5).fill(record(21, hex("015a"))),
    "ChangeCipherSpec before the key exchange": [hello12(), changeCipherSpec],
    "Finished without ChangeCipherSpec": [
      hello12(),
      keyExchange,
      record(22, message(20, zeros(12))),
    ],
    "a long ChangeCipherSpec": [hello12(), keyExchange, record(20, hex("0101"))],
  },
  record_overflow: { "the header of a long record": [hex("16 0303 4001")] },
  decode_error: {
    "the header of a huge message": [record(22, hex("01 ffffff"))],
    "a short hello": [record(22, message(1, hex("0303")))],
    "a list with half a group": [helloWith({ 10: hex("0003 001d00") })],
    "a long alert": [record(21, hex("010000"))],
  },
  protocol_version: {
    "an SSL 2 hello": [hex("801f 01 0002 0006 0000 0010 010080 0700c0".padEnd(72, "0"))],
    "TLS 1.1": [hello12({}, { version: 0x302 })],
    "only unknown versions": [helloWith({ 43: hex("02 0305") })],
  },
  inappropriate_fallback: { "a fallback": [hello12({}, { cipherSuites: [0xc02b, 0x5600] })] },
  handshake_failure: {
    "only RSA suites": [hello12({}, { cipherSuites: [0xc02f] })],
    "only RSA signatures": [helloWith({ 13: hex("0002 0804") })],
    "only P-384": [helloWith({ 10: hex("0002 0018"), 51: hex("0000") })],
    "a renegotiation of nothing": [hello12({ 0xff01: hex("01 00") })],
  },
  missing_extension: { "no key shares": [helloWith({ 51: null })] },
  illegal_parameter: {
    "a repeated extension": [helloWith([empty, empty])],
    "compression": [hello({ compressionMethods: hex("0100") })],
    "a wildcard for a name": [helloWith({ 0: serverName("*.test") })],
    "a name with a NUL": [helloWith({ 0: serverName("a.test\0.b.test") })],
    "a point of small order": [helloWith({ 51: x25519Share(zeros(32)) })],
    "a point off the curve": [helloWith({ 51: hex(`0045 0017 0041 04${"01".repeat(64)}`) })],
    "a share of an unlisted group": [helloWith({ 10: hex("0002 0017") })],
    "a pre-shared key that is not last": [helloWith({ 41: hex("00") })],
    "a retry with no share": [noShares, noShares],
    "a retry without the chosen suite": [noShares, hello({ cipherSuites: [0x1303] })],
    "a retry for another name": [noShares, helloWith({ 0: serverName("b.test") })],
  },
  unrecognized_name: { "no name": [helloWith({ 0: null })] },
  no_application_protocol: { "only h2": [helloWith({ 16: hex("0003 02 6832") })] },
  bad_record_mac: {
    "a forged Finished": [hello12(), keyExchange, changeCipherSpec, record(22, zeros(40))],
    "a record shorter than its tag": [
      hello12(),
      keyExchange,
      changeCipherSpec,
      record(22, zeros(9)),
    ],
  },
};

for (const [alert, cases] of Object.entries(BAD_OPENINGS)) {
  for (const [name, records] of Object.entries(cases)) {
    Deno.test(`${name} gets ${alert}`, async () => {
      const client = new ScriptedClient();
      client.send(...records);
      await assertAlert(client, authority.serve(client.stream), alert);
    });
  }
}

const BAD_FINISHES = [
  ["a wrong Finished", "decrypt_error", (client) => client.seal(22, message(20, zeros(32)))],
  ["a short Finished", "decode_error", (client) => client.seal(22, message(20, zeros(31)))],
  ["a plain Finished", "unexpected_message", (_, finished) => record(22, finished)],
  ["data before Finished", "unexpected_message", (client) => client.seal(23, hex("00"))],
  ["early data that was not announced", "bad_record_mac", () => record(23, zeros(40))],
];
for (const [name, alert, make] of BAD_FINISHES) {
  Deno.test(`${name} gets ${alert}`, async () => {
    const client = new ScriptedClient();
    const serving = authority.serve(client.stream);
    client.send(make(client, await client.begin()));
    await assertAlert(client, serving, alert);
  });
}

const BAD_RECORDS = [
  ["a forged record", "bad_record_mac", () => record(23, zeros(40))],
  ["a skipped record", "bad_record_mac", (c) => (c.seal(23, hex("00")), c.seal(23, hex("00")))],
  ["too much data", "record_overflow", (client) => client.seal(23, zeros(16385))],
  ["too much padding", "record_overflow", (client) => client.seal(23, zeros(1), 16384)],
  ["a record of zeros", "unexpected_message", (client) => client.seal(0, zeros(3))],
  ["an empty alert", "unexpected_message", (client) => client.seal(21, zeros(0))],
  ["a plain close_notify", "unexpected_message", () => record(21, hex("0100"))],
  ["a late ChangeCipherSpec", "unexpected_message", () => changeCipherSpec],
  ["a hello in TLS 1.3", "unexpected_message", (client) => client.seal(22, clientHello())],
  ["an unknown KeyUpdate", "illegal_parameter", (client) => client.keyUpdate(2)],
];
for (const [name, alert, make] of BAD_RECORDS) {
  Deno.test(`after the handshake, ${name} gets ${alert}, and what came before is read`, async () => {
    const { client, reader, writer } = await connect(authority);
    client.send(client.seal(23, hex("07")), make(client));
    assert.deepEqual((await reader.read()).value, hex("07"));
    await assertAlert(client, reader.read(), alert);
    await assert.rejects(writer.closed, { alert });
  });
}

Deno.test("a hello may come a byte to a record, and a byte to a chunk", async () => {
  const client = new ScriptedClient();
  const serving = authority.serve(client.stream);
  const trickle = (hello) => {
    for (const byte of hello) record(22, Uint8Array.of(byte)).forEach((one) => client.send([one]));
  };
  client.finish(await client.begin({ 0: serverName("Mixed.Test.") }, trickle));
  assert.equal((await serving).serverName, "mixed.test");
});

Deno.test("early data is skipped, up to a bound", async () => {
  const early = record(23, zeros(16_000));
  for (const count of [2, 5]) {
    const client = new ScriptedClient();
    const serving = authority.serve(client.stream);
    const finished = await client.begin({ 42: hex("") });
    client.send(changeCipherSpec, ...Array(count).fill(early));
    client.finish(finished);
    if (count === 2) assert.equal((await serving).serverName, "a.test");
    else await assertAlert(client, serving, "bad_record_mac");
  }
});

Deno.test("TLS 1.3 drops every ChangeCipherSpec that comes before the client's Finished", async () => {
  const client = new ScriptedClient();
  const serving = authority.serve(client.stream);
  const finished = await client.begin();
  client.send(changeCipherSpec, changeCipherSpec, changeCipherSpec);
  client.finish(finished);
  assert.equal((await serving).serverName, "a.test");
});

Deno.test("a client's alert is reported by name, encrypted or not", async () => {
  for (const isEncrypted of [true, false]) {
    const client = new ScriptedClient();
    const serving = authority.serve(client.stream);
    await client.begin();
    client.send(isEncrypted ? client.seal(21, hex("0230")) : record(21, hex("0230")));
    await assert.rejects(serving, { name: "TlsError", alert: "unknown_ca", isFromPeer: true });
    await assert.rejects(serving, /does not trust the authority/);
  }
});

Deno.test("KeyUpdate works amid a batch of records, and two requests get one answer", async () => {
  const { client, reader, writer } = await connect(authority);
  const data = (byte, padding) => client.seal(23, Uint8Array.of(byte), padding);
  client.send(
    data(1),
    client.keyUpdate(1),
    data(0, 9),
    client.seal(23, hex("")),
    client.keyUpdate(1),
    data(3),
  );
  for (const byte of [1, 0, 3]) assert.deepEqual((await reader.read()).value, Uint8Array.of(byte));
  writer.write(hex("04"));
  assert.deepEqual(await client.next(), { type: 22, payload: hex("18 000001 00") });
  assert.deepEqual(await client.next(), { type: 23, payload: hex("04") });
});

Deno.test("TLS 1.2's ServerHello marks the downgrade and answers the extensions", async () => {
  const client = new ScriptedClient();
  client.send(hello12({ 0: null, 23: hex("") }, { cipherSuites: [0xc02b, 0xff] }));
  const serving = authority.serve(client.stream, { hostname: "a.test" });
  const { payload } = await client.next();
  const rest = hex("00 c02b 00 0009 ff01000100 00170000");
  assert.deepEqual(payload.subarray(30), concat([utf8("DOWNGRD\x01"), rest]));
  client.end();
  await assert.rejects(serving, { name: "NetworkError", code: "reset" });
});
