import { gzipSync } from "node:zlib";
import { build, stop } from "esbuild";
import { BUNDLES } from "../scripts/bundles.mjs";
import { buildBundle, reexport } from "../scripts/minify.mjs";
import { ROOT } from "../tests/support/process.ts";
import type { Table } from "./measure.ts";

const GATEWAY = 'export { createGateway } from "./mod.ts";';
const FETCH = 'export { fetchUpstream } from "./adapters/fetch/mod.ts";';
const WISP = 'export { wispUpstream } from "./adapters/wisp/mod.ts";';
const V86 = 'export { v86Link } from "./adapters/v86/mod.ts";';
const TLS = 'export { createAuthority, loadAuthority } from "./tls/mod.ts";';
const SHIPPED = Object.values(BUNDLES)
  .map(({ path, modules }) => [`\`${path}.js\``, reexport(modules)]);
/** The quick form builds only the first. */
const SOURCES = [
  ["Gateway, fetch, Wisp and v86", GATEWAY + FETCH + WISP + V86],
  ["The same with TLS", GATEWAY + FETCH + WISP + V86 + TLS],
  ["Gateway, fetch and v86", GATEWAY + FETCH + V86],
  ["Gateway, Wisp and v86", GATEWAY + WISP + V86],
  ["`http` alone", 'export * from "./http/mod.ts";'],
  ["`wispUpstream` alone", WISP],
  ...SHIPPED,
];

const gzippedKb = (code: string) => gzipSync(code, { level: 9 }).length / 1000;

export async function benchSize(isQuick: boolean): Promise<Table[]> {
  const rows = [];
  for (const [name, contents] of SOURCES.slice(0, isQuick ? 1 : undefined)) {
    const { code = "" } = await buildBundle(contents);
    const { outputFiles: [byEsbuild] } = await build({
      stdin: { contents, resolveDir: ROOT },
      bundle: true,
      minify: true,
      format: "esm",
      write: false,
    });
    rows.push([name, code.length / 1000, gzippedKb(code), gzippedKb(byEsbuild.text)]);
  }
  await stop();
  const columns = ["Bundle", "Minified KB", "Gzipped KB", "Gzipped KB, without terser"];
  return [{ title: "Size", columns, rows }];
}
