import type { RequestEvent, TlsFailureEvent } from "guestwire";

const MAX_ROWS = 100;

/** Adds a request to the top of the list. */
export function showRequest(list: HTMLElement, request: RequestEvent): void {
  const { method, url, status, cause, droppedHeaders = [] } = request;
  const dropped = droppedHeaders.length > 0 ? `Sent without ${droppedHeaders.join(", ")}` : "";
  const isFailed = cause !== undefined || (status ?? 0) >= 400;
  addRow(list, isFailed, [method, url, String(status ?? "failed"), cause ?? dropped]);
}

/** Adds a handshake that failed, and so never became a request. */
export function showTlsFailure(list: HTMLElement, { hostname, port, cause }: TlsFailureEvent) {
  addRow(list, true, ["TLS", `${hostname}:${port}`, "failed", cause]);
}

function addRow(list: HTMLElement, isFailed: boolean, texts: string[]): void {
  const row = document.createElement("li");
  row.classList.toggle("failed", isFailed);
  // The guest chooses these words, so they are only ever set as text.
  for (const text of texts) row.appendChild(document.createElement("span")).textContent = text;
  row.title = texts[1];
  list.prepend(row);
  list.children[MAX_ROWS]?.remove();
}
