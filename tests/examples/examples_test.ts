import assert from "node:assert/strict";
import { DENO, ROOT, run } from "../support/process.ts";

const EXPECTED = {
  "custom_upstream.ts":
    "Hello from greeter.internal:17\nwww.example.com 200\nrefused ads.example.com by only\nads.example.com 403\n",
  "decode_frame.ts": "192.168.86.100 (02:00:00:00:00:01) asks for A example.com\n",
  "handler.ts": "This is /today on news.example\nThis is /basket on shop.example\n",
  "parse_http.ts": "POST /notes\nBuy milk\n204\n",
  "two_stacks.ts": "Hello, Bob\n",
};

for (const { name, isFile } of Deno.readDirSync(`${ROOT}examples`)) {
  if (!isFile || !name.endsWith(".ts")) continue;
  Deno.test(`examples/${name} prints its result and exits by itself`, async () => {
    assert.equal(await run([...DENO, `examples/${name}`], { timeoutMs: 30_000 }), EXPECTED[name]);
  });
}
