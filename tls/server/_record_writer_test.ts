import assert from "node:assert/strict";
import { hex } from "../../tests/support/tls.ts";
import { tls12Cipher, tls13Cipher } from "./_ciphers.ts";
import { RecordReader } from "./_record_reader.ts";
import { RecordWriter } from "./_record_writer.ts";
import { AES_128_GCM } from "./_suites.ts";

Deno.test("TLS 1.3 moves to the next key at AES-GCM's limit on records", async () => {
  const [writer, reader] = [new RecordWriter(2), new RecordReader()];
  for (const end of [writer, reader]) end.use(tls13Cipher(AES_128_GCM, new Uint8Array(32)));
  for (let count = 0; count < 5; count++) writer.write(23, hex("00"));
  reader.push(await writer.take());
  const types = [];
  for (let record; (record = await reader.next());) {
    types.push(record.type);
    if (record.type === 22) reader.updateKey();
  }
  assert.deepEqual(types, [23, 23, 22, 23, 23, 22, 23]);
});

Deno.test("TLS 1.2, which has no next key, stops there", async () => {
  const writer = new RecordWriter(2);
  writer.use(tls12Cipher(AES_128_GCM, { key: new Uint8Array(16), iv: new Uint8Array(4) }));
  writer.write(23, new Uint8Array(20_000));
  assert.throws(() => writer.write(23, hex("00")), { name: "NetworkError", code: "limit" });
  await writer.take();
});
