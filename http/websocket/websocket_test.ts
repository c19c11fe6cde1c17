import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fc from "fast-check";
import { Receiver, Sender } from "ws";
import {
  decodeWebSocketFrame,
  encodeWebSocketFrame,
  encodeWebSocketMessage,
  webSocketAccept,
  WebSocketParser,
} from "../mod.ts";

const hex = (text) => new Uint8Array(Buffer.from(text.replaceAll(" ", ""), "hex"));
const HELLO = new TextEncoder().encode("Hello");

function parse(pieces, options) {
  const parser = new WebSocketParser(options);
  const messages = [];
  for (const piece of pieces) {
    parser.feed(piece);
    for (let message; (message = parser.next());) messages.push(message);
  }
  return messages;
}

Deno.test("the examples of RFC 6455", async () => {
  assert.equal(await webSocketAccept("dGhlIHNhbXBsZSBub25jZQ=="), "s3pPLMBiTxaQ9kYGzzhZRbK+xOo=");
  for (
    const [text, frame] of [
      ["8105 48656c6c6f", { fin: true, opcode: 1, payload: HELLO }],
      ["8185 37fa213d 7f9f4d5158", { fin: true, opcode: 1, mask: 0x37fa213d, payload: HELLO }],
      ["0103 48656c", { fin: false, opcode: 1, payload: HELLO.subarray(0, 3) }],
    ]
  ) {
    const bytes = hex(text);
    assert.deepEqual(encodeWebSocketFrame(frame), bytes);
    assert.deepEqual(decodeWebSocketFrame(new DataView(bytes.buffer)), {
      ...frame,
      size: bytes.length,
    });
    assert.equal(decodeWebSocketFrame(bytes.subarray(0, -1)), undefined);
  }
});

Deno.test("frames of every length form agree with the ws package", () => {
  for (const length of [0, 125, 126, 65535, 65536]) {
    const data = Uint8Array.from({ length }, (_, n) => n);
    const theirs = Sender.frame(Buffer.from(data), { fin: true, opcode: 2, mask: true });
    assert.deepEqual(parse(theirs).map((message) => new Uint8Array(message.data)), [data]);
    let got;
    new Receiver({ isServer: true }).on("message", (bytes) => got = new Uint8Array(bytes))
      .write(Buffer.from(encodeWebSocketMessage({ type: "binary", data }, { mask: 0x01020304 })));
    assert.deepEqual(got, data);
  }
});

Deno.test("fragments are joined around a control frame, at every split of the input", () => {
  const bytes = hex("0104 efbbbfc3 8901 07 0000 8001 a9 8804 0fa1 6f6b 8800");
  for (let at = 0; at <= bytes.length; at++) {
    assert.deepEqual(parse([bytes.subarray(0, at), bytes.subarray(at)], { fromServer: true }), [
      { type: "ping", data: Uint8Array.of(7) },
      { type: "text", data: "\ufeffé" },
      { type: "close", code: 4001, reason: "ok" },
      { type: "close" },
    ]);
  }
});

Deno.test("each fault has its close code, and stops the parser for good", () => {
  for (
    const [text, closeCode] of [
      ["c100", 1002], // a reserved bit
      ["8300", 1002], // a reserved opcode
      ["0900", 1002], // a fragmented ping
      ["897e", 1002], // a long ping
      ["8000", 1002], // a continuation of nothing
      ["0100 8100", 1002], // a message inside another
      ["8180 00000000", 1002], // a masked frame from a server
      ["8801 03", 1002], // half a close code
      ["8802 03ee", 1002], // 1006, which is never sent
      ["8101 ff", 1007],
      ["8803 03e8 ff", 1007],
      ["827f ffffffffffffffff", 1009],
      ["0203 010203 8002", 1009], // too large only in all, and known before it arrives
    ]
  ) {
    const parser = new WebSocketParser({ fromServer: true, maxMessageSize: 4 });
    parser.feed(hex(text));
    for (const _ of [1, 2]) assert.throws(() => parser.next(), { closeCode }, text);
  }
  assert.throws(() => parse([hex("8100")]), /mask/);
});

Deno.test("any bytes give messages or a WebSocketError", () => {
  fc.assert(
    fc.property(fc.constantFrom(1, 2, 0x81, 0x82, 0x88, 0x89), fc.uint8Array(), (first, rest) => {
      try {
        parse([Uint8Array.of(first), rest], { fromServer: true });
      } catch (error) {
        assert.equal(error.name, "WebSocketError");
      }
    }),
    { seed: 6455, numRuns: 2000 },
  );
});

Deno.test("a caller's mistake is named", () => {
  for (
    const [message, field] of [
      [{ type: "json" }, /type/],
      [{ type: "text", data: HELLO }, /data/],
      [{ type: "binary", data: "a" }, /data/],
      [{ type: "close", code: 5 }, /code/],
      [{ type: "close", code: 1000, reason: "a".repeat(124) }, /reason/],
    ]
  ) assert.throws(() => encodeWebSocketMessage(message), field);
});

Deno.test("a close is not written with a code that may not be sent, or without its reason", () => {
  for (const close of [{ code: 0 }, { code: 1006 }, { code: 1000.5 }, { reason: "a" }]) {
    assert.throws(() => encodeWebSocketMessage({ type: "close", ...close }), /code must be/);
  }
});
