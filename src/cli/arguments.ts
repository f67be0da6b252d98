import { InvalidArgumentError, Option } from "commander";
import { messageOf } from "../core/refusal";
import { parseDuration } from "../wire/duration";
import { parseMoment } from "../wire/time";

/** Readers for option values. The server checks the ranges. */

export function duration(text: string): number {
  try {
    return parseDuration(text);
  } catch (error) {
    throw new InvalidArgumentError(`It ${messageOf(error)}.`);
  }
}

export function count(text: string): number {
  if (!/^\d{1,9}$/.test(text)) throw new InvalidArgumentError("It must be a whole number.");
  return Number(text);
}

export function amount(text: string): number {
  if (!/^(\d+\.?\d*|\.\d+)$/.test(text)) throw new InvalidArgumentError("It must be a number.");
  return Number(text);
}

export function repeated(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

/** Splits `name=value` at the first equals sign. */
export function assignment(text: string): [string, string] {
  const at = text.indexOf("=");
  if (at < 1) throw new InvalidArgumentError("It must have the form name=value.");
  return [text.slice(0, at), text.slice(at + 1)];
}

export function assignments(
  text: string,
  earlier: Record<string, string> = {},
): Record<string, string> {
  return Object.fromEntries([...Object.entries(earlier), assignment(text)]);
}

export function moment(text: string): string {
  try {
    return parseMoment(text, Date.now());
  } catch (error) {
    throw new InvalidArgumentError(`It ${messageOf(error)}, or as long ago as 90m or 2d.`);
  }
}

export const atOption = (): Option =>
  new Option(
    "--at <time>",
    "as it stood then: 2026-03-17T09:30Z, or 2h for that long ago",
  ).argParser(moment);

export interface AtOption {
  readonly at?: string;
}

export const jsonOption = (): Option => new Option("--json", "print JSON");

export interface JsonOption {
  readonly json?: boolean;
}
