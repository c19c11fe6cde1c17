import { readFileSync } from "node:fs";

/** Reads text that an editor may have saved with a byte-order mark, in UTF-8 or UTF-16. */
export function readTextFile(path: string): string {
  const bytes = readFileSync(path);
  return new TextDecoder(encodingOf(bytes)).decode(bytes);
}

function encodingOf([first]: Uint8Array): string {
  if (first === 0xff) return "utf-16le";
  if (first === 0xfe) return "utf-16be";
  return "utf-8";
}
