import { counted as plainlyCounted, percent } from "../../src/wire/words";

export const number = (value: number): string => value.toLocaleString("en");

export const counted = (count: number, noun: string): string =>
  plainlyCounted(count, noun, number(count));

export const percentIfKnown = (share: number | undefined): string =>
  share === undefined ? "–" : percent(share);

export function bytes(size: number): string {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(1, size)) / 10));
  return `${Number((size / 1024 ** power).toFixed(1))} ${["B", "KiB", "MiB", "GiB", "TiB"][power]}`;
}

export function duration(ms: number): string {
  const seconds = ms / 1000;
  if (seconds < 60) return `${Number(seconds.toFixed(seconds < 10 ? 1 : 0))} s`;
  if (seconds < 3600) return `${Math.round(seconds / 60)} min`;
  return seconds < 48 * 3600
    ? `${Number((seconds / 3600).toFixed(1))} h`
    : `${Math.round(seconds / 86_400)} d`;
}

const STAMP = new Intl.DateTimeFormat(undefined, {
  month: "short",
  day: "numeric",
  hour: "2-digit",
  minute: "2-digit",
  second: "2-digit",
  hourCycle: "h23",
});

export const stamp = (time: string | number): string => STAMP.format(new Date(time));

export const clock = (time: number): string =>
  new Date(time).toLocaleTimeString(undefined, { hourCycle: "h23" });

/** `user:default/dana` is `dana`. */
export const actorName = (actor: string): string =>
  actor.replace(/^user:[^/]*\//, "").replace(/^(\w+):[^/]*\//, "$1 ");

/** Without colours and other control sequences, which mean nothing outside a terminal. */
export const plainOutput = (text: string): string =>
  text
    .replace(/\x1b\[[\d;?]*[A-Za-z]|\r/g, "")
    .replace(/[\0-\x08\x0b-\x1f\x7f\u202a-\u202e\u2066-\u2069]/g, "\ufffd");

export const fromBase64 = (text: string): Uint8Array =>
  Uint8Array.from(atob(text), (char) => char.charCodeAt(0));
