import type { Labels } from "../wire/names";
import { byName } from "../wire/words";

/** How the CLI prints. What comes from nodes and users must stay text on a terminal. */

const CONTROLS = /[\0-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]/g;
const COLOUR = /(\x1b\[[\d;]{0,32}m)/;

/** Shows control characters instead of letting the terminal act on them. */
export function printable(text: string): string {
  return text.replace(CONTROLS, (char) => `\\x${char.charCodeAt(0).toString(16).padStart(2, "0")}`);
}

/** A command's output: as it is for a pipe, and for a terminal with colours but no other control. */
export function forStream(stream: { isTTY?: boolean }, bytes: Buffer): Buffer | string {
  if (!stream.isTTY) return bytes;
  const parts = bytes.toString().replace(/\r\n/g, "\n").split(COLOUR);
  const text = parts.map((part, index) => (index % 2 === 1 ? part : printable(part))).join("");
  return parts.length > 1 ? `${text}\x1b[0m` : text;
}

export function printJson(value: unknown): void {
  process.stdout.write(`${JSON.stringify(value, null, 2)}\n`);
}

type Cell = string | number | undefined;

function printTable(rows: readonly (readonly Cell[])[]): void {
  const texts = rows.map((row) =>
    row.map((cell) => printable(String(cell ?? "-")).replace(/[\n\t]/g, " ")),
  );
  const widths: number[] = [];
  for (const row of texts)
    row.forEach((text, i) => (widths[i] = Math.max(widths[i] ?? 0, text.length)));
  const lines = texts.map((row) => row.map((text, i) => text.padEnd(widths[i] ?? 0)).join("  "));
  process.stdout.write(lines.map((line) => `${line.trimEnd()}\n`).join(""));
}

/** A list as JSON, or as a table with the given columns. */
export function printList<Item>(
  items: readonly Item[],
  json: boolean | undefined,
  columns: Readonly<Record<string, (item: Item) => Cell>>,
): void {
  if (json) return printJson(items);
  const cells = Object.values(columns);
  printTable([Object.keys(columns), ...items.map((item) => cells.map((cell) => cell(item)))]);
}

/** Names and values, without those that have no value. */
export function printFields(fields: Readonly<Record<string, Cell>>): void {
  printTable(Object.entries(fields).filter(([, value]) => value !== undefined && value !== ""));
}

export function shortTime(iso: string | undefined): string | undefined {
  return iso?.replace("T", " ").replace(/\.\d+Z$/, "Z");
}

const NAMES_SHOWN = 8;

export function nameList(names: readonly string[], most = NAMES_SHOWN): string {
  const shown = [...names].sort(byName).slice(0, most).join(", ");
  return names.length > most ? `${shown} and ${names.length - most} more` : shown;
}

/** One line at the foot of a terminal that is drawn over and over. Elsewhere it does nothing. */
export class StatusLine {
  private shown = false;

  constructor(private readonly stream: NodeJS.WriteStream) {}

  show(text: string): void {
    if (!this.stream.isTTY) return;
    this.stream.write(`\r${text.slice(0, (this.stream.columns || 80) - 1)}\x1b[K`);
    this.shown = true;
  }

  clear(): void {
    if (this.shown) this.stream.write("\r\x1b[K");
    this.shown = false;
  }
}

export function labelList(labels: Labels): string {
  return Object.entries(labels)
    .flatMap(([key, values]) => values.map((value) => `${key}=${value}`))
    .join(" ");
}
