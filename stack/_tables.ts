// Small parts of the stack's tables.

/** The first item of a table that keeps its oldest first. */
export function firstOf<Item>(items: Iterable<Item> = []): Item | undefined {
  for (const item of items) return item;
}

/** Deletes `key`, unless it has since been given another value. */
export function deleteIfSame<Key, Value>(map: Map<Key, Value>, key: Key, value: Value): void {
  if (map.get(key) === value) map.delete(key);
}

/** Counts how many things hold each key. */
export class Tally<Key> {
  readonly #counts = new Map<Key, number>();

  /** How many keys are held. */
  get size(): number {
    return this.#counts.size;
  }

  count(key: Key): number {
    return this.#counts.get(key) ?? 0;
  }

  /** Holds `key` until the result is called, which must happen once. */
  hold(key: Key): () => void {
    this.#counts.set(key, this.count(key) + 1);
    return () => {
      const left = this.count(key) - 1;
      if (left > 0) this.#counts.set(key, left);
      else this.#counts.delete(key);
    };
  }
}
