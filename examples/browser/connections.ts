import type { ConnectionInfo } from "guestwire";
import { formatSize } from "./dom.ts";

const MAX_ROWS = 100;

/** Shows the connections, newest first. */
export function showConnections(body: HTMLTableSectionElement, list: ConnectionInfo[]): void {
  const newest = list.toSorted((a, b) => b.id - a.id).slice(0, MAX_ROWS);
  while (body.rows.length > newest.length) body.deleteRow(-1);
  newest.forEach((connection, index) => fill(body.rows[index] ?? body.insertRow(), connection));
}

function fill(row: HTMLTableRowElement, connection: ConnectionInfo): void {
  const { protocol, localAddress, state, bytesSent, bytesReceived, error } = connection;
  const isOver = state === "closed" || state === "time-wait";
  const ending = error ? (error as { code?: string }).code ?? "failed" : "closed";
  // curl and git often end a good HTTPS connection with a reset, so a reset is not shown in red.
  row.className = error && ending !== "reset" ? "failed" : error || isOver ? "over" : "live";
  row.title = error?.message ?? "";
  [
    `${localAddress.hostname}:${localAddress.port}`,
    protocol.toUpperCase(),
    error || isOver ? ending : state,
    formatSize(bytesSent),
    formatSize(bytesReceived),
  ].forEach((text, index) => {
    // The guest chooses these names, so they are only ever set as text.
    const cell = row.cells[index] ?? row.insertCell();
    if (cell.textContent !== text) cell.textContent = text;
  });
}
