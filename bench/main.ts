// `deno task bench [SECTION…] [--quick] [--chart=FILE]` prints the tables of docs/performance.md.

import { parseArgs } from "node:util";
import { drawChart } from "./chart.ts";
import { type Table, toMarkdown } from "./measure.ts";
import { benchModules } from "./modules.ts";
import { benchQemu } from "./qemu.ts";
import { benchSize } from "./size.ts";
import { benchScale, benchStack } from "./stack.ts";
import { benchHttps, benchTap } from "./tap.ts";
import { benchV86 } from "./v86.ts";

const SECTIONS: Record<string, (isQuick: boolean) => Promise<Table[]>> = {
  modules: benchModules,
  stack: benchStack,
  scale: benchScale,
  size: benchSize,
  tap: benchTap,
  https: benchHttps,
  qemu: benchQemu,
  v86: benchV86,
};

const { values, positionals } = parseArgs({
  options: { chart: { type: "string" }, quick: { type: "boolean", default: false } },
  allowPositionals: true,
});
const unknown = positionals.find((name) => !Object.hasOwn(SECTIONS, name));
if (unknown) {
  console.error(`There is no section ${unknown}. Choose from: ${Object.keys(SECTIONS).join(", ")}`);
  Deno.exit(2);
}

/** The quick form leaves out what takes long however few the rounds. */
const byDefault = Object.keys(SECTIONS).filter((name) => !values.quick || name !== "scale");
const charted: Table[] = [];
for (const name of positionals.length > 0 ? positionals : byDefault) {
  const tables = await SECTIONS[name](values.quick);
  for (const table of tables) console.log(toMarkdown(table));
  if (name === "tap" || name === "v86") charted.push(...tables);
}
if (values.chart) Deno.writeTextFileSync(values.chart, drawChart(charted));
