import { parseDuration } from "./duration";

const ISO = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d)(:\d\d(?:\.\d{1,9})?)?)? ?(Z|[+-]\d\d:?\d\d)?$/i;

/** Reads an ISO 8601 time, in UTC unless it has an offset, and gives it in the log's form. */
export function parseTime(text: string): string {
  // In a query, an unescaped plus arrives as a space.
  const [, day, minutes = "00:00", seconds = ":00", zone = "Z"] =
    ISO.exec(text.trim().replace(/(?<=:\d\d(\.\d+)?) (?=\d\d:?\d\d$)/, "+")) ?? [];
  const time = Date.parse(`${day}T${minutes}${seconds}${zone.toUpperCase()}`);
  // `Date` would take 30 February for a day in March.
  if (Number.isNaN(time) || !new Date(`${day}T00:00Z`).toISOString().startsWith(`${day}`)) {
    throw new Error("must be a time such as 2026-03-17T09:30:00Z");
  }
  return new Date(time).toISOString();
}

/** Also reads `90m` or `2h ago` as that long before `now`. */
export function parseMoment(text: string, now: number): string {
  const ago = /^-?(\d+(?:\.\d+)? ?(?:ms|s|m|h|d))(?: ago)?$/i.exec(text.trim())?.[1];
  return ago === undefined
    ? parseTime(text)
    : new Date(now - parseDuration(ago) * 1000).toISOString();
}
