import { existsSync, renameSync, writeFileSync } from "node:fs";
import { messageOf } from "../internal/errors.ts";
import type { Gateway, GatewayState } from "../mod.ts";
import { readJsonFile } from "./_json_file.ts";

/** Restores `gateway` from `path`, if that exists. Returns a function that saves it there. */
export function useStateFile(path: string, gateway: Gateway): () => void {
  try {
    if (existsSync(path)) gateway.restore(readJsonFile(path) as GatewayState);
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
