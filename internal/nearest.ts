/** Ends a message about a `wrong` name with the nearest right one, if any is near. */
export function didYouMean(wrong: string, names: readonly string[]): string {
  const nearest = nearestName(wrong, names);
  return nearest === undefined ? "" : `. Did you mean '${nearest}'?`;
}

/** The name that `wrong` was probably meant to be. */
export function nearestName(wrong: string, names: readonly string[]): string | undefined {
  const typed = lettersOf(wrong);
  const maxSlips = Math.max(1, Math.floor(typed.length / 3));
  const candidates = names.flatMap((name) => {
    const letters = lettersOf(name);
    const slips = editDistance(typed, letters);
    const isPart = typed.length >= 3 && letters.includes(typed);
    return slips <= maxSlips || isPart ? [{ name, slips }] : [];
  });
  return candidates.sort((a, b) => a.slips - b.slips)[0]?.name;
}

/** So that `max_connections` is as good as `maxConnections`. */
function lettersOf(name: string): string {
  return name.toLowerCase().replace(/[-_]/g, "");
}

/** How many letters must be added, dropped, changed or swapped with a neighbour. */
function editDistance(from: string, to: string): number {
  // cost[i][j] turns the first i letters of `from` into the first j of `to`.
  const cost = [Array.from({ length: to.length + 1 }, (_, j) => j)];
  for (let i = 1; i <= from.length; i++) {
    cost[i] = [i];
    for (let j = 1; j <= to.length; j++) {
      const isSame = from[i - 1] === to[j - 1];
      const isSwap = i > 1 && j > 1 && from[i - 1] === to[j - 2] && from[i - 2] === to[j - 1];
      cost[i][j] = Math.min(
        cost[i - 1][j] + 1,
        cost[i][j - 1] + 1,
        cost[i - 1][j - 1] + (isSame ? 0 : 1),
        isSwap ? cost[i - 2][j - 2] + 1 : Infinity,
      );
    }
  }
  return cost[from.length][to.length];
}
