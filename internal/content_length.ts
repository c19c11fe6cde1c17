/** Reads one Content-Length (RFC 9110 §8.6), unless it is no number or too large to be exact. */
export function parseContentLength(text: string): number | undefined {
  const length = Number(text);
  if (/^[ \t]*\d+[ \t]*$/.test(text) && Number.isSafeInteger(length)) return length;
}

/** The Content-Length among `headers`, if there is one that can be read. */
export function statedLength(headers: Headers): number | undefined {
  return parseContentLength(headers.get("content-length") ?? "");
}
