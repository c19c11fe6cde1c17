/** How large a table may grow, and what becomes of the entries that make room. */
export interface LruRules<Key, Value> {
  /** The most entries that it holds. */
  capacity: number;
  /** Called with an entry that was evicted. */
  onEvict?: (value: Value, key: Key) => void;
  /** Whether an entry is in use, and so must not be evicted. */
  isPinned?: (value: Value, key: Key) => boolean;
  /** Called when a new key finds the table full. */
  onLimit?: () => void;
}

/** A bounded map that evicts its least recently used entry. It iterates from that entry on. */
export class LruTable<Key, Value> extends Map<Key, Value> {
  readonly #rules: LruRules<Key, Value>;

  constructor(rules: LruRules<Key, Value>) {
    super();
    this.#rules = rules;
  }

  /** Adds or renews an entry. Returns false if the table is full of pinned entries. */
  put(key: Key, value: Value): boolean {
    if (!this.delete(key) && this.size >= this.#rules.capacity) {
      this.#rules.onLimit?.();
      if (!this.evict()) return false;
    }
    this.set(key, value);
    return true;
  }

  /** Like `get`, but counts as a use. */
  use(key: Key): Value | undefined {
    const value = this.get(key);
    if (value !== undefined) this.put(key, value);
    return value;
  }

  /** Evicts the least recently used entry that is not pinned. Returns false if there is none. */
  evict(): boolean {
    const { isPinned, onEvict } = this.#rules;
    let unseen = this.size;
    for (const [key, value] of this) {
      if (unseen-- === 0) break;
      // A pinned entry is in use. Renewing it keeps the next search short.
      if (isPinned?.(value, key)) this.put(key, value);
      else {
        this.delete(key);
        onEvict?.(value, key);
        return true;
      }
    }
    return false;
  }
}

/** The first item of a set or a map, which is its oldest. */
export function firstOf<Item>(items: Iterable<Item> = []): Item | undefined {
  for (const item of items) return item;
}
