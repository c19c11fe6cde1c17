/** Rows of figures that belong together. Numbers are rounded when printed. */
export interface Table {
  title: string;
  columns: string[];
  rows: (string | number)[][];
}

/** One operation, done by us and by a peer. */
export interface Contest {
  name: string;
  peerName: string;
  ours(): unknown;
  peer(): unknown;
}

export function median(values: number[]): number {
  return values.toSorted((a, b) => a - b)[values.length >> 1];
}

/** Runs the measurements in turn, `rounds` times, so that drift hits all alike. Gives medians. */
export async function interleave(
  rounds: number,
  measurements: (() => number[] | Promise<number[]>)[],
): Promise<number[][]> {
  const results: number[][][] = measurements.map(() => []);
  for (let round = 0; round < rounds; round++) {
    for (const [index, measure] of measurements.entries()) results[index].push(await measure());
  }
  return results.map((runs) => runs[0].map((_, column) => median(runs.map((run) => run[column]))));
}

export async function seconds(work: () => unknown): Promise<number> {
  const start = performance.now();
  await work();
  return (performance.now() - start) / 1000;
}

export function round(value: number): string {
  return value.toLocaleString("en", { maximumSignificantDigits: 3 });
}

export function toMarkdown({ columns, rows }: Table): string {
  const line = (cells: (string | number)[]) =>
    `| ${cells.map((cell) => typeof cell === "number" ? round(cell) : cell).join(" | ")} |`;
  const rule = rows[0].map((cell) => typeof cell === "number" ? "--:" : "---");
  return [line(columns), line(rule), ...rows.map(line), ""].join("\n");
}
