import { readFileSync } from "node:fs";

/** Reads JSON that an editor may have saved with a byte-order mark, in UTF-8 or UTF-16. */
export function readJsonFile(path: string): unknown {
  const bytes = readFileSync(path);
  const text = new TextDecoder(encodingOf(bytes)).decode(bytes);
  try {
    return JSON.parse(text);
  } catch {
    // The parser's own message quotes the text, which may be a private key.
    throw new Error(text.trim() === "" ? "the file is empty" : "the file is not valid JSON");
  }
}

/** JSON starts with an ASCII character, so UTF-16 shows by a zero even where it has no mark. */
function encodingOf([first, second]: Uint8Array): string {
  if (first === 0xfe || first === 0) return "utf-16be";
  if (first === 0xff || second === 0) return "utf-16le";
  return "utf-8";
}
