/** The known name that `typed` was probably meant to be: other case or separators, or a slip or two. */
export function nearMiss(typed: string, known: readonly string[]): string | undefined {
  const bare = (name: string) => name.toLowerCase().replace(/[^a-z0-9]/g, "");
  const word = bare(typed).slice(0, 64);
  let best: string | undefined;
  let fewest = word.length < 9 ? 2 : 3;
  for (const name of known) {
    const slips = editDistance(word, bare(name));
    if (slips < fewest) [best, fewest] = [name, slips];
  }
  return best;
}

/** Insertions, deletions, changes and swaps of neighbours, each counted as one. */
function editDistance(a: string, b: string): number {
  const rows = [Array.from({ length: b.length + 1 }, (_, column) => column)];
  const at = (row: number, column: number) => rows[row]?.[column] ?? Number.POSITIVE_INFINITY;
  for (let i = 1; i <= a.length; i++) {
    const row = [i];
    rows.push(row);
    for (let j = 1; j <= b.length; j++) {
      const changed = at(i - 1, j - 1) + (a[i - 1] === b[j - 1] ? 0 : 1);
      const swapped = a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1] ? at(i - 2, j - 2) + 1 : changed;
      row.push(Math.min(at(i - 1, j) + 1, at(i, j - 1) + 1, changed, swapped));
    }
  }
  return at(a.length, b.length);
}
