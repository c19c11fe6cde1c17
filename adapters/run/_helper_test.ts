import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { encodeCall } from "./_helper.ts";

Deno.test("bytes reach the helper as bytes, from a Buffer too, and at any depth", () => {
  const [, text] = encodeCall("f", [1, "a", Buffer.of(2), [Uint8Array.of(3)]]);
  const sent = JSON.parse(new TextDecoder().decode(text));
  assert.deepEqual(sent, ["f", 1, "a", { bytes: [2] }, [{ bytes: [3] }]]);
});
