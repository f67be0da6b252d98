const UNIT_SECONDS: Readonly<Record<string, number>> = {
  "": 1,
  ms: 0.001,
  s: 1,
  m: 60,
  h: 3600,
  d: 86_400,
};

export const DAY_SECONDS = 86_400;

/** Reads `90`, `90s`, `1.5h` and the like as seconds. */
export function parseDuration(value: string | number): number {
  if (typeof value === "number") return value;
  const [, amount, unit = ""] = /^(\d+(?:\.\d+)?) ?(ms|s|m|h|d)?$/i.exec(value.trim()) ?? [];
  const scale = UNIT_SECONDS[unit.toLowerCase()];
  if (amount === undefined || scale === undefined) {
    throw new Error("must be a number of seconds, or a number with ms, s, m, h or d");
  }
  return Number(amount) * scale;
}
