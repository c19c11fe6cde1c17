import { round, type Table } from "./measure.ts";

const [LABEL_WIDTH, PANEL_WIDTH, BAR_WIDTH, ROW_HEIGHT] = [230, 170, 110, 22];

/** Draws tables as bars, a panel for each column of figures. Rows of guestwire, and its choice of cipher, stand out. */
export function drawChart(tables: Table[]): string {
  const parts: string[] = [];
  const text = (x: number, y: number, content: unknown, style = "") =>
    parts.push(`<text x="${x}" y="${y}"${style}>${String(content).replaceAll("`", "")}</text>`);
  let y = 8;
  for (const { title, columns, rows } of tables) {
    text(16, y += ROW_HEIGHT, title, ' font-weight="bold" font-size="14"');
    y += ROW_HEIGHT;
    columns.forEach((heading, column) => {
      const x = LABEL_WIDTH + (column - 1) * PANEL_WIDTH;
      const largest = Math.max(...rows.map((row) => Number(row[column])));
      if (column > 0) text(x, y, heading, ' fill="#57606a"');
      rows.forEach((row, index) => {
        const baseline = y + (index + 1) * ROW_HEIGHT;
        if (column === 0) return text(16, baseline, row[0]);
        const width = Math.round(BAR_WIDTH * Number(row[column]) / largest);
        const fill = /guestwire|ChaCha/.test(`${row[0]}`) ? "#0969da" : "#afb8c1";
        parts.push(
          `<rect x="${x}" y="${baseline - 12}" width="${width}" height="15" fill="${fill}"/>`,
        );
        text(x + width + 6, baseline, round(Number(row[column])));
      });
    });
    y += rows.length * ROW_HEIGHT + 14;
  }
  const panels = Math.max(0, ...tables.map(({ columns }) => columns.length - 1));
  const size = `width="${LABEL_WIDTH + panels * PANEL_WIDTH}" height="${y}"`;
  return `<svg xmlns="http://www.w3.org/2000/svg" ${size} font-family="sans-serif" font-size="12">\n` +
    `<rect ${size} fill="#fff"/>\n${parts.join("\n")}\n</svg>\n`;
}
