// Runs each example of docs/reference/http.md. The comments at its end are what it must print.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { ROOT } from "../support/process.ts";

const page = readFileSync(`${ROOT}docs/reference/http.md`, "utf8");
const examples = [...page.matchAll(/^```ts\n([^]*?)^```/gm)].map(([, code]) => code);

Deno.test("the examples in the HTTP reference print what they say", async () => {
  assert(examples.length >= 10);
  for (const code of examples) {
    const expected = /(^\/\/ .*\n)+(?![^])/m.exec(code)[0].replace(/^\/\/ /gm, "");
    const module = `export let printed = "";
      const console = { log: (...values) => printed += values.map(String).join(" ") + "\\n" };
      ${code.replace("guestwire/http", import.meta.resolve("guestwire/http"))}`;
    const { printed } = await import(`data:text/javascript,${encodeURIComponent(module)}`);
    assert.equal(printed, expected, code);
  }
});
