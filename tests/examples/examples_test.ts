import assert from "node:assert/strict";
import { DENO, ROOT, run } from "../support/process.ts";

const EXPECTED = {
  "custom_upstream.ts":
    "allow www.example.com:80\na page\nblock ads.example.com:80\nConnection refused\n",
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
