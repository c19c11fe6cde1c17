// `deno task bench [SECTION…] [--quick] [--write] [--chart=FILE]` prints the tables of
// docs/performance.md. `--write` also puts them in that page, and redraws its chart.

import { parseArgs } from "node:util";
import { seconds, type Table, toMarkdown } from "./measure.ts";
import { benchModules } from "./modules.ts";
import { updatePage, writeChart } from "./page.ts";
import { benchQemu } from "./qemu.ts";
import { summarize } from "./ratios.ts";
import { benchServers } from "./servers.ts";
import { benchSize } from "./size.ts";
import { benchScale, benchStack } from "./stack.ts";
import { benchHttps, benchIpv6, benchTap } from "./tap.ts";
import { benchV86, benchV86Https } from "./v86.ts";

const SECTIONS: Record<string, (isQuick: boolean) => Promise<Table[]>> = {
  "modules": benchModules,
  "stack": benchStack,
  "scale": benchScale,
  "size": benchSize,
  "tap": benchTap,
  "https": benchHttps,
  "ipv6": benchIpv6,
  "qemu": benchQemu,
  "v86": benchV86,
  "v86-https": benchV86Https,
  "servers": benchServers,
};

const { values, positionals } = parseArgs({
  options: {
    chart: { type: "string" },
    quick: { type: "boolean", default: false },
    write: { type: "boolean", default: false },
  },
  allowPositionals: true,
});
const unknown = positionals.find((name) => !Object.hasOwn(SECTIONS, name));
if (unknown) {
  console.error(`There is no section ${unknown}. Choose from: ${Object.keys(SECTIONS).join(", ")}`);
  Deno.exit(2);
}
if (values.write && values.quick) {
  console.error("--write takes no figures from --quick, which are cold and few");
  Deno.exit(2);
}

function print(table: Table): void {
  if (table.rows.length > 0) console.log(`### ${table.title}\n\n${toMarkdown(table)}`);
}

const measured: Table[] = [];

async function runSection(name: string): Promise<void> {
  const tables = await SECTIONS[name](values.quick);
  tables.forEach(print);
  measured.push(...tables);
  if (values.write) await updatePage(tables);
}

/** The quick form leaves out what takes long however few the rounds. */
const byDefault = Object.keys(SECTIONS).filter((name) => !values.quick || name !== "scale");
for (const name of positionals.length > 0 ? positionals : byDefault) {
  try {
    console.error(`${name} took ${Math.round(await seconds(() => runSection(name)))} s\n`);
  } catch (error) {
    // The other sections are still worth their minutes.
    console.error(`${name} failed:`, error);
    Deno.exitCode = 1;
  }
}
print(summarize(measured));
if (values.chart) writeChart(values.chart, measured);
Deno.exit(); // a section that failed may have left an emulator running
