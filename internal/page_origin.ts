/** The page's origin, or "" outside a browser. Unlike `location`, it holds in a blob's worker too. */
export function pageOrigin(): string {
  return (globalThis as { origin?: string }).origin ?? "";
}
