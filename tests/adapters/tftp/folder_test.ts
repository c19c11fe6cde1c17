import assert from "node:assert/strict";
import { mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { tftpFolder } from "../../../adapters/tftp/mod.ts";
import { pattern, readAll } from "../../support/network.ts";
import { run, tempDir } from "../../support/process.ts";

const FILE = pattern(200_000);
const request = { signal: new AbortController().signal };

/** Makes `served/boot/image`, beside `served-secret`, and serves it by way of a link. */
function setUp({ path }) {
  mkdirSync(`${path}/served/boot`, { recursive: true });
  writeFileSync(`${path}/served/boot/image`, FILE);
  writeFileSync(`${path}/served/..dots`, FILE);
  writeFileSync(`${path}/served-secret`, "secret");
  const links = {
    "current": "served",
    "served/relative": "boot/image",
    "served/absolute": `${path}/served/boot`,
    "served/out": "../served-secret",
    "served/parent": path,
    "served/loop": "loop",
    "served/dangling": "../nothing",
  };
  for (const [name, target] of Object.entries(links)) symlinkSync(target, `${path}/${name}`);
  return tftpFolder(`${path}/current`);
}

Deno.test("a folder gives its files, by any name that stays inside", async () => {
  using folder = tempDir();
  const files = setUp(folder);
  const names = ["boot/image", "/boot/image", "\\boot\\image", "x/../boot//image", "..dots"];
  for (const name of [...names, "relative", "absolute/image"]) {
    const { size, readable } = await files(name, request);
    assert.deepEqual([size, await readAll(readable)], [FILE.length, FILE], name);
  }
  await (await files("relative", request)).readable.cancel();
});

Deno.test("a folder gives nothing outside it, and nothing but regular files", async () => {
  using folder = tempDir();
  const files = setUp(folder);
  await run(["mkfifo", `${folder.path}/served/fifo`]);
  const outside = ["../served-secret", "..\\served-secret", "/..", "../served/boot/image"];
  const linked = ["out", "parent/served-secret", "loop", "dangling"];
  const odd = ["", "boot", "fifo", "boot/image/x", "x".repeat(5000), "missing"];
  for (const name of [...outside, `${folder.path}/served-secret`, ...linked, ...odd]) {
    assert.equal(await files(name, request), undefined, name);
  }
  assert.equal(await files("boot/image", { signal: AbortSignal.abort() }), undefined);
});

Deno.test("a folder that is none is refused at once", () => {
  assert.throws(() => tftpFolder(""), /TypeError: path must name a folder/);
  assert.throws(() => tftpFolder(import.meta.filename), /it is not a folder/);
  assert.throws(() => tftpFolder(`${import.meta.dirname}/missing`), /it is not a folder/);
});
