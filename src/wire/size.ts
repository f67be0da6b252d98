/** Reads `512m`, `1.5 GiB` and the like as bytes. Every unit is a power of 1024. */
export function parseSize(value: string | number): number {
  const [, amount, unit = ""] =
    /^(\d{1,16}(?:\.\d{1,9})?) ?(?:([kmgt])i?)?b?$/i.exec(String(value).trim()) ?? [];
  if (amount === undefined) throw new Error("must be bytes, or a number with k, m, g or t");
  return Math.round(Number(amount) * 1024 ** " kmgt".indexOf(unit.toLowerCase() || " "));
}
