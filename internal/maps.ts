/** Drops the entry that was set longest ago. */
export function evictOldest(map: Map<unknown, unknown>): void {
  map.delete(map.keys().next().value);
}
