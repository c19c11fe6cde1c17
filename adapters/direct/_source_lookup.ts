import { evictOldest } from "../../internal/maps.ts";
import type { Lookup } from "../_policy/lookup.ts";

const MAX_NAMES_PER_SOURCE = 16;

/**
 * Gives the lookup for a guest's UDP socket, which repeats its first answer for each name. A name
 * with several servers would otherwise lead TFTP's second flow to one that never saw the first.
 */
export function lookupBySource(lookup: Lookup): (source: object | undefined) => Lookup {
  const sources = new WeakMap<object, Map<string, Promise<string[]>>>();
  return (source) => {
    if (!source) return lookup;
    return async (name) => {
      const answers = sources.get(source) ?? new Map<string, Promise<string[]>>();
      const answer = answers.get(name) ?? lookup(name);
      answers.delete(name); // so that it counts as the newest
      sources.set(source, answers.set(name, answer));
      if (answers.size > MAX_NAMES_PER_SOURCE) evictOldest(answers);
      let addresses: string[] = [];
      try {
        return addresses = await answer;
      } finally {
        if (addresses.length === 0) answers.delete(name);
      }
    };
  };
}
