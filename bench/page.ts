// Keeps docs/performance.md and its chart in step with a run. A table stands under its title.

import { DENO, ROOT, run } from "../tests/support/process.ts";
import { drawChart } from "./chart.ts";
import { type Table, toMarkdown } from "./measure.ts";
import { summarize } from "./ratios.ts";

const PAGE = `${ROOT}docs/performance.md`;
const CHARTED = ["Linux in v86", "HTTPS in v86", "The Linux kernel on a TAP device"];
/** A heading, the text under it, and the first table. */
const SECTION = /^#+ (.*)\n((?:(?![#|]).*\n)*)((?:\|.*\n)+)/gm;

function tablesIn(page: string): Table[] {
  return [...page.matchAll(SECTION)].map(([, title, , text]) => {
    const [columns, , ...rows] = text.trim().split("\n")
      .map((line) => line.split("|").slice(1, -1).map((cell) => cell.trim()));
    const valueOf = (cell: string) => /^[\d,.]+$/.test(cell) ? +cell.replaceAll(",", "") : cell;
    return { title, columns, rows: rows.map((row) => row.map(valueOf)) };
  });
}

function withTables(page: string, tables: Table[]): string {
  const titles = tablesIn(page).map(({ title }) => title);
  const homeless = tables.find(({ title }) => !titles.includes(title));
  if (homeless) throw new Error(`${PAGE} has no table under the heading "${homeless.title}"`);
  return page.replace(SECTION, (section, title, _text, old) => {
    const table = tables.find((table) => table.title === title);
    return table ? section.slice(0, -old.length) + toMarkdown(table) : section;
  });
}

/** Replaces these tables. The ratios and the chart then follow from all that the page holds. */
export async function updatePage(tables: Table[]): Promise<void> {
  const page = withTables(Deno.readTextFileSync(PAGE), tables);
  const all = tablesIn(page);
  Deno.writeTextFileSync(PAGE, withTables(page, [summarize(all)]));
  writeChart(`${ROOT}docs/performance.svg`, all);
  await run([DENO[0], "fmt", PAGE]);
}

export function writeChart(path: string, tables: Table[]): void {
  const charted = CHARTED.flatMap((title) => tables.filter((table) => table.title === title));
  Deno.writeTextFileSync(path, drawChart(charted));
}
