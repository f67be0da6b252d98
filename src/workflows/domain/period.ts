import { Refusal } from "../../core/refusal";
import { parseTime } from "../../wire/time";
import { microTime } from "./state-history";

const STAMP = /^(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)(?:\.(\d{1,6}))?$/;

/** Reads `TS1-TS2` as two times with six digits of fraction. */
export function parsePeriod(text: string, now: number): { after: string; until: string } {
  const [first = "", second = "", ...more] = text.split("-");
  if (first === "current") throw new Refusal("invalid", "A period cannot start at `current`.");
  const after = stamp(first);
  // To the end of this millisecond, since records are timed to the millisecond.
  const until =
    second === "current" ? microTime(now * 1000 + 999) : stamp(more.length > 0 ? "" : second);
  if (until <= after) throw new Refusal("invalid", "A period must end later than it starts.");
  return { after, until };
}

function stamp(text: string): string {
  const [, year, month, day, hour, minute, second, fraction = ""] = STAMP.exec(text) ?? [];
  try {
    return parseTime(`${year}-${month}-${day}T${hour}:${minute}:${second}`).replace(
      "000Z",
      `${fraction.padEnd(6, "0")}Z`,
    );
  } catch {
    throw new Refusal(
      "invalid",
      "A period is TS1-TS2, each YYYYmmddHHMMSS[.FFFFFF] in UTC, or `current` for TS2.",
    );
  }
}
