import assert from "node:assert/strict";
import { assertCodec, assertMalformed } from "../tests/support/codecs.ts";
import { seededRandom } from "../stack/testing/mod.ts";
import { DecodeError, decodeTftp as decode, encodeTftp as encode } from "./mod.ts";

const wire = (text) => Uint8Array.from(text, (character) => character.charCodeAt(0));
const READ = { type: "read", filename: "a", mode: "octet", options: {} };

Deno.test("each kind of TFTP packet round-trips", () => {
  const cases = {
    "\0\x01a\0octet\0": READ,
    "\0\x02\xc3\xa9\0mail\0": { type: "write", filename: "é", mode: "mail", options: {} },
    "\0\x01a\0octet\0tsize\x000\0x\0\0": { ...READ, options: { tsize: "0", x: "" } },
    "\0\x03\xff\xfeab": { type: "data", block: 0xfffe, payload: wire("ab") },
    "\0\x04\x01\x02": { type: "ack", block: 0x102 },
    "\0\x05\0\x01gone\0": { type: "error", code: 1, message: "gone" },
    "\0\x06blksize\x001468\0": { type: "option-ack", options: { blksize: "1468" } },
  };
  for (const [text, record] of Object.entries(cases)) {
    assertCodec({ decode, encode }, wire(text), record);
  }
});

Deno.test("a request may have any case, padding or trailing rubbish", () => {
  for (const tail of ["", "\0\0\0\0", "\xff", "lonely\0"]) {
    const request = decode(wire(`\0\x01a\0OcTeT\0TSize\x000\0${tail}`));
    assert.deepEqual(request, { ...READ, options: { tsize: "0" } });
  }
  const { options } = decode(wire("\0\x06__proto__\0x\0"));
  assert.deepEqual(Object.entries(options), [["__proto__", "x"]]);
});

Deno.test("a malformed TFTP packet names its fault", () => {
  assertMalformed(decode, wire("\0"), "TFTP", "length", 1);
  assertMalformed(decode, wire("\0\x04\0"), "TFTP", "length", 3);
  assertMalformed(decode, wire("\0\0\0\0"), "TFTP", "opcode", 0);
  assertMalformed(decode, wire("\0\x07\0\0"), "TFTP", "opcode", 7);
  assertMalformed(decode, wire("\0\x01a\0octet"), "TFTP", "request length", 9);
});

Deno.test("random bytes are a DecodeError, or a packet that survives encoding", () => {
  const random = seededRandom(1);
  let decoded = 0;
  for (let round = 0; round < 3000; round++) {
    const byte = () => random() < 0.3 ? 0 : random() * 256;
    const bytes = Uint8Array.of(0, random() * 8, ...Array.from({ length: random() * 20 }, byte));
    try {
      const packet = decode(bytes);
      assert.deepEqual(decode(encode(packet)), packet);
      decoded++;
    } catch (error) {
      if (!(error instanceof DecodeError)) throw error;
    }
  }
  assert.ok(decoded > 1000);
});

Deno.test("the TFTP encoder refuses a bad field by name", () => {
  const cases = [
    [{ type: "nak" }, /^TypeError: type /],
    [{ ...READ, filename: "a\0b" }, /^TypeError: filename /],
    [{ ...READ, mode: undefined }, /^TypeError: mode /],
    [{ ...READ, options: new Map() }, /^TypeError: options /],
    [{ ...READ, options: { "": "1" } }, /^TypeError: options /],
    [{ ...READ, options: { blksize: 512 } }, /^TypeError: options.blksize /],
    [{ type: "ack", block: 65_536 }, /^RangeError: block /],
    [{ type: "data", block: 1, payload: "text" }, /^TypeError: payload /],
    [{ type: "data", block: 1, payload: new Uint8Array(65_465) }, /^RangeError: payload /],
    [{ type: "error", code: -1, message: "" }, /^RangeError: code /],
  ];
  for (const [packet, error] of cases) assert.throws(() => encode(packet), error);
});
