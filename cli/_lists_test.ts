import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { writeFileSync } from "node:fs";
import { tempDir } from "../tests/support/process.ts";
import { destinations } from "./_lists.ts";

const ENTRIES = ["Bücher.test:80", "*.cdn.test", "10.0.0.0/8", "[fd00::1]:1-9"];
const TEXT = `# Büro\n\n ${ENTRIES[0]}\t# a, b\n${ENTRIES[1]}, ${ENTRIES[2]},\n${ENTRIES[3]}\n`;

function read(contents, value = "@FILE") {
  using dir = tempDir();
  writeFileSync(`${dir.path}/list`, contents);
  return destinations("deny")(value.replace("FILE", `${dir.path}/list`));
}

Deno.test("a list file is read as editors save it", () => {
  const utf16 = (text) => Buffer.from(text, "utf16le");
  const marked = `\ufeff${TEXT.replaceAll("\n", "\r\n")}`;
  const saved = [TEXT, TEXT.trim(), TEXT.replaceAll("\n", "\r"), TEXT.replaceAll(" ", "\u00a0")];
  for (const contents of [...saved, marked, utf16(marked), utf16(marked).swap16(), utf16(TEXT)]) {
    assert.deepEqual(read(contents), ENTRIES);
  }
  assert.deepEqual(read(Buffer.from("# Büro\na.test", "latin1")), ["a.test"]);
});

Deno.test("a list file joins the flag's other entries, and may be empty or very long", () => {
  assert.deepEqual(read("b.test", "a.test,@FILE,c.test"), ["a.test", "b.test", "c.test"]);
  assert.deepEqual(read("# nothing yet\n"), []);
  assert.equal(read("ads.test\n".repeat(150_000)).length, 150_000);
});

Deno.test("a bad entry is named with its file and line", () => {
  for (const entry of ["https://a.test", "0.0.0.0 ads.test", "@other", "a.test;b.test"]) {
    const message = new RegExp(`/list, line 3: Cannot use "${entry}" in deny`);
    assert.throws(() => read(`# one\r\n\r\n${entry}\r\n`), { message });
  }
  assert.throws(() => read(Buffer.from("bücher.test", "latin1")), /line 1: .* as UTF-8$/);
  assert.throws(() => read("", "@FILE.missing"), /Cannot read the list ".*list\.missing"/);
});
