import assert from "node:assert/strict";
import { fileURLToPath } from "node:url";
import { build, stop } from "esbuild";

/** The files of IPv6 that leave code in the bundle of a page which imports `names`. */
async function ipv6FilesIn(names) {
  const root = fileURLToPath(new URL("../../../", import.meta.url));
  const contents = `export { ${names} } from "./mod.ts"; export * from "./adapters/v86/mod.ts";`;
  const { metafile } = await build({
    stdin: { contents, resolveDir: root },
    absWorkingDir: root,
    bundle: true,
    format: "esm",
    metafile: true,
    write: false,
  }).finally(stop);
  const [{ inputs }] = Object.values(metafile.outputs);
  return Object.keys(inputs)
    .filter((path) => /ipv6\/|dhcpv6/.test(path) && inputs[path].bytesInOutput > 0);
}

Deno.test("a page gets the code of IPv6 only if it imports ipv6Support", async () => {
  assert.deepEqual(await ipv6FilesIn("createGateway, createHost"), []);
  assert.ok((await ipv6FilesIn("createGateway, ipv6Support")).includes("stack/ipv6/_layer.ts"));
});
