import assert from "node:assert/strict";
import { DecodeError, decodeWisp, encodeWisp, NetworkError } from "./mod.ts";
import { WispCloseReason, WispError } from "./mod.ts";

const hex = (text) => Uint8Array.from(text.match(/\w\w/g) ?? [], (pair) => parseInt(pair, 16));

const SAMPLES = {
  "01 04030201 01 bb01 612e62": { type: "connect", protocol: "tcp", port: 443, hostname: "a.b" },
  "01 04030201 02 3500 c3a9": { type: "connect", protocol: "udp", port: 53, hostname: "é" },
  "02 04030201": { type: "data", payload: hex("") },
  "02 04030201 00ff": { type: "data", payload: hex("00ff") },
  "03 04030201 80000080": { type: "continue", credit: 0x80000080 },
  "04 04030201 44": { type: "close", reason: 0x44 },
  "05 04030201 0200 01 00000000 77 02000000 6869": {
    type: "info",
    major: 2,
    minor: 0,
    extensions: [{ id: 1, payload: hex("") }, { id: 0x77, payload: hex("6869") }],
  },
  "d0 04030201 00000400": { type: "window", credit: 262144 },
  "d1 04030201": { type: "end" },
  "f0 04030201 0102": { type: "unknown", code: 0xf0, payload: hex("0102") },
};

Deno.test("encodeWisp and decodeWisp agree with the wire format, at any offset", () => {
  for (const [wire, fields] of Object.entries(SAMPLES)) {
    const packet = { streamId: 0x01020304, ...fields };
    assert.deepEqual(encodeWisp(packet), hex(wire));
    assert.deepEqual(decodeWisp(hex(wire)), packet);
    assert.deepEqual(decodeWisp(new DataView(hex(`eeeeee${wire}`).buffer, 3)), packet);
  }
});

Deno.test("decodeWisp refuses short and inconsistent packets", () => {
  const id = "01000000";
  const bad = ["", "02000000", `01${id}0150`, `01${id}035000`, `03${id}010000`, `04${id}`];
  for (const wire of [...bad, `05${id}02`, `05${id}02000100`, `05${id}020001ffffffff`]) {
    assert.throws(() => decodeWisp(hex(wire)), DecodeError, wire);
  }
});

Deno.test("encodeWisp refuses numbers that do not fit", () => {
  const connect = { type: "connect", streamId: 1, protocol: "tcp", hostname: "a", port: 65536 };
  assert.throws(() => encodeWisp(connect), RangeError);
  assert.throws(() => encodeWisp({ type: "continue", streamId: 1, credit: -1 }), RangeError);
});

Deno.test("WispError gives every reason a fitting code", () => {
  const codes = {
    reset: ["Unknown", "NetworkError", "ClientFault"],
    closed: ["Voluntary"],
    refused: ["Incompatible", "Refused"],
    unreachable: ["InvalidTarget", "Unreachable"],
    timeout: ["ConnectTimeout", "TransferTimeout"],
    blocked: ["Blocked", "WrongPassword", "WrongSignature", "CredentialsMissing"],
    limit: ["Throttled"],
  };
  for (const [name, reason] of Object.entries(WispCloseReason)) {
    const error = new WispError(reason);
    assert.ok(error instanceof NetworkError && codes[error.code].includes(name), name);
    assert.equal(error.reason, reason);
  }
  assert.equal(new WispError(0x77).code, "reset");
});

Deno.test("encodeWisp names any field of the wrong type or range", () => {
  for (const fields of Object.values(SAMPLES)) {
    const packet = { streamId: 1, ...fields };
    for (const field of Object.keys(packet)) {
      const lookalike = typeof packet[field] === "string" ? 7 : "7";
      for (const mistake of [undefined, -1, 1.5, 2 ** 32, lookalike]) {
        assert.throws(() => encodeWisp({ ...packet, [field]: mistake }), RegExp(field));
      }
    }
  }
  const info = { type: "info", streamId: 0, major: 2, minor: 0, extensions: [] };
  const listing = (id, payload) => ({ ...info, extensions: [{ id, payload }] });
  assert.throws(() => encodeWisp({ ...info, major: 256 }), /major/);
  assert.throws(() => encodeWisp(listing(256, hex(""))), /extension's id/);
  assert.throws(() => encodeWisp(listing(1, "text")), /extension's payload/);
  assert.throws(() => encodeWisp({ type: "close", streamId: 1, reason: 256 }), /reason/);
});
