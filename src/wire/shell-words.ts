/** Joins words so that a POSIX shell, and `splitWords`, give back exactly these words. */
export function joinWords(words: readonly string[]): string {
  return words
    .map((word, index) => {
      // Unquoted in first place, `A=b` would be an assignment and `if` a keyword.
      const special = index === 0 && (word.includes("=") || RESERVED.has(word));
      return /^[\w@%+=:,./-]+$/.test(word) && !special ? word : `'${word.replace(/'/g, `'\\''`)}'`;
    })
    .join(" ");
}

const RESERVED = new Set(
  "case do done elif else esac fi for function if in select then time until while".split(" "),
);

/**
 * Splits at blanks and honours quotes and backslashes. Nothing is expanded, and `;`, `|` and `$`
 * are ordinary characters. Returns nothing if a quote is left open.
 */
export function splitWords(line: string): string[] | undefined {
  const piece = /([ \t\n]+)|'([^']*)'|"((?:\\.|[^"\\])*)"|\\(.)|([^ \t\n'"\\]+)/sy;
  const words: string[] = [];
  let word: string | undefined;
  while (piece.lastIndex < line.length) {
    const match = piece.exec(line);
    if (!match) return undefined;
    const [, blank, single, double, escaped, plain] = match;
    if (blank === undefined) {
      word = (word ?? "") + (single ?? double?.replace(/\\(["\\$`])/g, "$1") ?? escaped ?? plain);
    } else if (word !== undefined) {
      words.push(word);
      word = undefined;
    }
  }
  return word === undefined ? words : [...words, word];
}
