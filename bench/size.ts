import { gzipSync } from "node:zlib";
import { build, stop } from "esbuild";
import { ROOT } from "../tests/support/process.ts";
import type { Table } from "./measure.ts";

const GATEWAY = 'export { createGateway } from "./mod.ts";';
const FETCH = 'export { fetchUpstream } from "./adapters/fetch/mod.ts";';
const WISP = 'export { wispUpstream } from "./adapters/wisp/mod.ts";';
const V86 = 'export { v86Link } from "./adapters/v86/mod.ts";';
const TLS = 'export { createAuthority, loadAuthority } from "./tls/mod.ts";';
const BUNDLES = {
  "Gateway, fetch, Wisp and v86": GATEWAY + FETCH + WISP + V86,
  "The same with TLS": GATEWAY + FETCH + WISP + V86 + TLS,
  "Gateway, fetch and v86": GATEWAY + FETCH + V86,
  "Gateway, Wisp and v86": GATEWAY + WISP + V86,
  "`http` alone": 'export * from "./http/mod.ts";',
  "`wispUpstream` alone": WISP,
};

export async function benchSize(): Promise<Table[]> {
  const rows = [];
  for (const [name, contents] of Object.entries(BUNDLES)) {
    const stdin = { contents, resolveDir: ROOT };
    const { outputFiles } = await build({
      stdin,
      bundle: true,
      minify: true,
      format: "esm",
      write: false,
    });
    rows.push([name, gzipSync(outputFiles[0].contents, { level: 9 }).length / 1000]);
  }
  await stop();
  return [{ title: "Size", columns: ["Bundle", "KB, minified and gzipped"], rows }];
}
