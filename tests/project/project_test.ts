import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import config from "../../deno.json" with { type: "json" };
import manifest from "../../package.json" with { type: "json" };
import { BUNDLE_EXPORTS } from "../../scripts/bundles.mjs";
import { DENO, GUESTWIRE, ROOT, run } from "../support/process.ts";

const read = (path) => readFileSync(ROOT + path, "utf8");

Deno.test("package.json, deno.json and the command agree", async () => {
  assert.equal(config.name, `@guestwire/${manifest.name}`);
  assert.equal(config.license, manifest.license);
  assert.equal(config.version, manifest.version);
  assert.equal(await run([...GUESTWIRE, "--version"]), `${config.version}\n`);

  const { "./cli": cli, ...library } = config.exports;
  const built = (path, format, extension = ".js") =>
    `./dist/${format}/${path.slice(2, -3)}${extension}`;
  const mapped = (entry) => Object.fromEntries(Object.entries(library).map(entry));
  assert.equal(`./${manifest.bin.guestwire}`, built(cli, "esm"));
  assert.deepEqual(manifest.exports, {
    ...mapped((
      [subpath, path],
    ) => [subpath, { import: built(path, "esm"), require: built(path, "cjs") }]),
    ...BUNDLE_EXPORTS,
    "./package.json": "./package.json",
  });
  assert.deepEqual(
    { "": [manifest.types], ...manifest.typesVersions["*"] },
    mapped(([subpath, path]) => [subpath.slice(2), [built(path, "cjs", ".d.ts")]]),
  );
  assert.deepEqual(
    config.imports,
    mapped(([subpath, path]) => [manifest.name + subpath.slice(1), path]),
  );
});

Deno.test("the API matches its snapshot; after a deliberate change, run `deno task api`", async () => {
  assert.equal(await run([...DENO, "scripts/api.mjs"]), read("tests/api_snapshot.txt"));
});
