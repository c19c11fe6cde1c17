import assert from "node:assert/strict";
import { asView, concat } from "../internal/bytes.ts";
import { hex } from "../tests/support/tls.ts";
import {
  decodeClientHello,
  decodeTlsHandshake,
  decodeTlsRecord,
  encodeClientHello,
  encodeTlsHandshake,
  encodeTlsRecord,
} from "./mod.ts";

const record = { type: 21, version: 0x0301, payload: hex("0228") };
const message = { type: 24, body: hex("01") };
const hello = {
  version: 0x0303,
  random: new Uint8Array(32).fill(0xaa),
  sessionId: hex("07"),
  cipherSuites: [0x1301, 0x00ff],
  compressionMethods: hex("00"),
  extensions: [{ type: 43, data: hex("020304") }, { type: 23, data: hex("") }],
};
const bareHello = `0303 ${"aa".repeat(32)} 0107 0004130100ff 0100`;
const helloBytes = hex(`${bareHello} 000b 002b0003020304 00170000`);

Deno.test("a record and a handshake message are read once whole, whatever follows", () => {
  const codecs = [
    [decodeTlsRecord, encodeTlsRecord, record, hex("15 0301 0002 0228")],
    [decodeTlsHandshake, encodeTlsHandshake, message, hex("18 000001 01")],
  ];
  for (const [decode, encode, value, bytes] of codecs) {
    assert.deepEqual(encode(value), bytes);
    assert.deepEqual(decode(asView(concat([hex("ff"), bytes, bytes]).subarray(1))), value);
    bytes.forEach((_, size) => assert.equal(decode(bytes.subarray(0, size)), undefined));
  }
});

Deno.test("a ClientHello is read and written, and may end before its extensions", () => {
  assert.deepEqual(encodeClientHello(hello), helloBytes);
  assert.deepEqual(decodeClientHello(helloBytes), hello);
  assert.deepEqual(decodeClientHello(hex(bareHello)), { ...hello, extensions: [] });
});

Deno.test("a ClientHello that is cut or too long is a DecodeError", () => {
  const inputs = Array.from(helloBytes, (_, size) => helloBytes.subarray(0, size))
    .filter(({ length }) => length !== hex(bareHello).length);
  for (const input of [...inputs, concat([helloBytes, hex("00")])]) {
    assert.throws(() => decodeClientHello(input), { name: "DecodeError", protocol: "TLS" });
  }
});

Deno.test("the encoders name a field that is wrong", () => {
  const mistakes = [
    [encodeTlsRecord, record, { type: 256, version: "3", payload: new Uint8Array(65536) }],
    [encodeTlsHandshake, message, { type: -1, body: "text" }],
    [encodeClientHello, hello, {
      version: 1.5,
      random: hex("00"),
      sessionId: new Uint8Array(33),
      cipherSuites: [65536],
      compressionMethods: hex(""),
      extensions: undefined,
    }],
  ];
  for (const [encode, value, fields] of mistakes) {
    for (const [field, wrong] of Object.entries(fields)) {
      assert.throws(() => encode({ ...value, [field]: wrong }), { message: RegExp(`^${field} `) });
    }
  }
});
