// What a mistyped word may have been meant to be.

/** How many characters have to be added, removed, replaced or swapped with their neighbour. */
function distance(a: string, b: string): number {
  const rows = [Array.from({ length: b.length + 1 }, (_, j) => j)];
  for (let i = 1; i <= a.length; i++) {
    const row = [i];
    for (let j = 1; j <= b.length; j++) {
      const swapped =
        i > 1 && j > 1 && a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1] ? rows[i - 2][j - 2] + 1 : Infinity;
      row[j] = Math.min(
        rows[i - 1][j] + 1,
        row[j - 1] + 1,
        rows[i - 1][j - 1] + Number(a[i - 1] !== b[j - 1]),
        swapped,
      );
    }
    rows.push(row);
  }
  return rows[a.length][b.length];
}

/** The word that is nearest to what was typed, in any case, if one is near. */
export function nearest(typed: string, words: readonly string[]): string | undefined {
  const given = typed.toLowerCase().slice(0, 40);
  const away = (word: string): number => distance(given, word.toLowerCase());
  const startsAlike = (word: string): boolean =>
    given.length > 2 && (word.startsWith(given) || given.startsWith(word.slice(0, Math.max(4, word.length - 1))));
  const isNear = (word: string): boolean =>
    away(word) <= Math.max(1, word.length / 3) || startsAlike(word.toLowerCase());
  return words.filter(isNear).sort((a, b) => away(a) - away(b))[0];
}

/** A sentence with a space before it, or nothing if no word is near. @param prefix Goes before the word, as `--` does. */
export function suggestion(typed: string, words: readonly string[], prefix = ''): string {
  const word = nearest(typed, words);
  return word === undefined ? '' : ` Did you mean ${prefix}${word}?`;
}
