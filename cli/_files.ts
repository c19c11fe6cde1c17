// The files that flags name, which people may have edited.

import { existsSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { messageOf } from "../internal/errors.ts";
import type { Gateway, GatewayState } from "../mod.ts";

/** Reads text that an editor may have saved with a byte-order mark, in UTF-8 or UTF-16. */
export function readTextFile(path: string): string {
  const bytes = readFileSync(path);
  return new TextDecoder(encodingOf(bytes)).decode(bytes);
}

/** These files start with an ASCII character, so UTF-16 shows by a zero even with no mark. */
function encodingOf([first, second]: Uint8Array): string {
  if (first === 0xfe || first === 0) return "utf-16be";
  if (first === 0xff || second === 0) return "utf-16le";
  return "utf-8";
}

export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    // The parser's own message quotes the text, which may be a private key.
    throw new Error(text.trim() === "" ? "the file is empty" : "the file is not valid JSON");
  }
}

/** Restores `gateway` from `path`, if that exists. Returns a function that saves it there. */
export function useStateFile(path: string, gateway: Gateway): () => void {
  try {
    if (existsSync(path)) gateway.restore(parseJson(readTextFile(path)) as GatewayState);
  } catch (error) {
    throw new Error(`Cannot use the saved state ${path}: ${messageOf(error)}`);
  }
  const save = () => {
    try {
      // Renamed into place, so that a failed write leaves the old state whole.
      writeFileSync(`${path}.new`, JSON.stringify(gateway.save()) + "\n");
      renameSync(`${path}.new`, path);
    } catch (error) {
      throw new Error(`Cannot save the state to ${path}: ${messageOf(error)}`);
    }
  };
  save(); // so that a bad path shows now, not at exit
  return save;
}
