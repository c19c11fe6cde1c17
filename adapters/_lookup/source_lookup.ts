import { LruTable } from "../../internal/lru_table.ts";
import type { Lookup } from "../_policy/lookup.ts";

const MAX_NAMES_PER_SOURCE = 16;

/**
 * Gives the lookup for a guest's UDP socket, which repeats its first answer for each name. A name
 * with several servers would otherwise lead TFTP's second flow to one that never saw the first.
 */
export function lookupBySource(): (source: object | undefined, lookup: Lookup) => Lookup {
  const sources = new WeakMap<object, LruTable<string, Promise<string[]>>>();
  return (source, lookup) => {
    if (!source) return lookup;
    return async (name) => {
      const answers = sources.get(source) ?? new LruTable({ capacity: MAX_NAMES_PER_SOURCE });
      const answer = answers.get(name) ?? lookup(name);
      answers.put(name, answer);
      sources.set(source, answers);
      let addresses: string[] = [];
      try {
        return addresses = await answer;
      } finally {
        if (addresses.length === 0) answers.delete(name);
      }
    };
  };
}
