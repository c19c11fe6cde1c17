import assert from "node:assert/strict";
import { concat } from "../../internal/bytes.ts";
import { pcapParts } from "../support/captures.ts";
import { GUESTWIRE, start, tempDir } from "../support/process.ts";
import { SAMPLE_FRAMES } from "../support/sample_frames.ts";

const { header, record } = pcapParts(true);
const [[firstLine, first], [secondLine, second]] = SAMPLE_FRAMES;
const records = [record(first, { seconds: 5 }), record(second, { seconds: 6, ticks: 250 })];
const lines = [`   0.000000 ${firstLine}\n`, `   1.000250 ${secondLine}\n`];

/** Runs a line of shell, in which "$@" is `guestwire trace`, beside the capture "a.pcap". */
async function shell(line, capture) {
  using dir = tempDir();
  Deno.writeFileSync(`${dir.path}/a.pcap`, capture);
  const command = ["bash", "-o", "pipefail", "-c", line, "bash", ...GUESTWIRE, "trace"];
  return await start(command, { cwd: dir.path }).exited;
}

Deno.test("trace prints a file, or standard input", async () => {
  const result = await shell('"$@" a.pcap && cat a.pcap | "$@" -', concat([header(), ...records]));
  assert.deepEqual(result, { code: 0, stdout: lines.join("").repeat(2), stderr: "" });
});

Deno.test("trace prints what came before a cut, and then fails", async () => {
  const cut = concat([header(), ...records]).subarray(0, -1);
  const { code, stdout, stderr } = await shell('"$@" a.pcap', cut);
  assert.deepEqual([code, stdout], [1, lines[0]]);
  assert.match(stderr, /^guestwire: a\.pcap: .*cut short in mid-record.*\n$/);
});

Deno.test("trace names a file that it cannot open", async () => {
  const { code, stderr } = await shell('"$@" missing.pcap', header());
  assert.equal(code, 1);
  assert.match(stderr, /^guestwire: missing\.pcap: .*no such file.*\n$/i);
});

Deno.test("trace ends quietly when its reader has had enough", async () => {
  // The cut at the end would be an error, if reading went on.
  const long = concat([header(), ...Array(20_000).fill(records[0]), Uint8Array.of(0)]);
  const result = await shell('"$@" a.pcap | head -1', long);
  assert.deepEqual(result, { code: 0, stdout: lines[0], stderr: "" });
});

Deno.test("trace fails when its output cannot be written", async () => {
  const { code, stderr } = await shell('"$@" a.pcap >/dev/full', concat([header(), ...records]));
  assert.equal(code, 1);
  assert.match(stderr, /^guestwire: Cannot print the trace/);
});

Deno.test("trace reads gzip by its contents, from a pipe, and in joined parts", async () => {
  const line = `gzip <a.pcap >b && "$@" b && cat b | "$@" - &&
    (head -c 30 a.pcap | gzip; tail -c +31 a.pcap | gzip) | "$@" -`;
  const result = await shell(line, concat([header(), ...records]));
  assert.deepEqual(result, { code: 0, stdout: lines.join("").repeat(3), stderr: "" });
});

Deno.test("trace prints what came before a cut in gzip, which never looks like the end", async () => {
  const long = concat([header(), ...Array(5000).fill(records[0])]);
  const { code, stdout, stderr } = await shell('gzip <a.pcap | head -c -4 | "$@" -', long);
  assert.deepEqual([code, stdout], [1, lines[0].repeat(5000)]);
  assert.match(stderr, /^guestwire: Standard input: Cannot decompress.*\n$/);
});
