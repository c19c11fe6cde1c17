import assert from "node:assert/strict";
import { encodeDns } from "../../dns/mod.ts";
import { SAMPLE_FRAMES, tcp, udp } from "../../tests/support/sample_frames.ts";
import { formatFrame } from "./mod.ts";

for (const [line, frame] of SAMPLE_FRAMES) {
  Deno.test(`formatFrame gives "${line}"`, () => assert.equal(formatFrame(frame), line));
}

Deno.test("formatFrame escapes a guest's line breaks and terminal codes", () => {
  const payload = new TextEncoder().encode("GET /\x1b[2J\x07 HTTP/1.1\r\nARP forged\r\n");
  assert.match(formatFrame(tcp({ payload })), /: GET \/\\x1b\[2J\\x07 HTTP\/1\.1$/);
  const query = encodeDns({ questions: [{ name: "a\\010b.\u2028\u202e", type: "A" }] });
  assert.match(formatFrame(udp(53, query)), /A a\\010b\.\\u2028\\u202e$/);
});

Deno.test("formatFrame cuts a long line", () => {
  const questions = Array(8).fill({ name: "a".repeat(63), type: "A" });
  assert.match(formatFrame(udp(53, encodeDns({ questions }))), /^.{297}\.\.\.$/);
});

Deno.test("formatFrame says what is wrong with a damaged frame", () => {
  assert.match(formatFrame(new Uint8Array(3)), /^Malformed frame, 3 bytes: .*Ethernet/);
  assert.match(formatFrame(udp(53, new Uint8Array(3))), /^UDP .*:53 3 bytes: Cannot decode DNS/);
});
