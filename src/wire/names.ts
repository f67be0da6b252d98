/** Users and nodes. This admits every name that a Chef server does, except a leading `-` or `.`. */
export const NAME_PATTERN = /^[A-Za-z0-9_][A-Za-z0-9_.:@-]{0,254}$/;
export const NAME_RULE =
  "up to 255 letters, digits and the characters _ . : @ -, starting with a letter, digit or _";

export const ORG_PATTERN = /^[a-z0-9][a-z0-9_.-]{0,254}$/;
export const ORG_RULE =
  "up to 255 lower-case letters, digits and the characters _ . -, starting with a letter or digit";

export const DEFAULT_ORG = "default";

export const JOB_ID_PATTERN = /^[0-9a-f]{32}$/;

/** A node's labels. A key may have several values, as a node may have several roles. */
export type Labels = Readonly<Record<string, readonly string[]>>;

export const MAX_LABELS = 100;

/** Reads `key=value` pairs. A key may come again, and `key=` gives it no values. */
export function parseLabels(pairs: readonly string[]): Labels {
  const labels = new Map<string, string[]>();
  for (const pair of pairs) {
    const [, key, value] = /^\s*([^=\s]+)\s*=\s*(.*?)\s*$/s.exec(pair) ?? [];
    if (key === undefined) throw new Error(`a label is written key=value, not "${pair}"`);
    labels.set(key, [...(labels.get(key) ?? []), ...(value ? [value] : [])]);
  }
  return Object.fromEntries(labels);
}

/** Marks a refusal by a server that is not the active one. The request has had no effect. */
export const STANDBY_HEADER = "muster-standby";

/** A page of another origin cannot send this without asking first, and is never allowed to. */
export const CSRF_HEADER = "muster-csrf";
