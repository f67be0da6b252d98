/** A count, or a part of some whole. */
export type Share = { readonly count: number } | { readonly fraction: number };

/** `3` is a count. `0.8` and `"80%"` are parts. */
export function parseShare(value: number | string): Share {
  const [, digits, percent] = /^(\d+(?:\.\d+)?|\.\d+) ?(%)?$/.exec(String(value).trim()) ?? [];
  const amount = Number(digits);
  if (!percent && /^\d{1,9}$/.test(digits ?? "")) return { count: amount };
  const fraction = percent ? amount / 100 : amount;
  if (fraction <= 1) return { fraction };
  throw new Error('must be a count such as 3, or a share such as 0.8 or "80%"');
}

export function countOf(share: Share, whole: number): number {
  // In binary, 0.07 × 100 comes to a little over 7.
  return "count" in share ? share.count : Math.max(0, Math.ceil(share.fraction * whole - 1e-9));
}
