import fs from "node:fs";
import { codeOf } from "../core/refusal";

export interface ProcessStat {
  readonly pid: number;
  readonly parent: number;
  readonly session: number;
  /** Clock ticks since boot. With the pid, it tells a process from a later one of that number. */
  readonly started: string;
  readonly ownCpuMs: number;
  /** Of the children that it has waited for. */
  readonly childCpuMs: number;
}

const TICK_MS = 10;

export const HAS_PROC = fs.existsSync("/proc/self/stat");

/** A living process, as Linux describes it. A zombie does not count. */
export function statOf(pid: number): ProcessStat | undefined {
  try {
    const text = fs.readFileSync(`/proc/${pid}/stat`, "latin1");
    const fields = text.slice(text.lastIndexOf(")") + 2).split(" ");
    if (fields[0] === "Z" || fields[0] === "X") return undefined;
    return {
      pid,
      parent: Number(fields[1]),
      session: Number(fields[3]),
      started: fields[19] ?? "",
      ownCpuMs: TICK_MS * (Number(fields[11]) + Number(fields[12])),
      childCpuMs: TICK_MS * (Number(fields[13]) + Number(fields[14])),
    };
  } catch {
    return undefined;
  }
}

/** Whether a process, or with a negative number a process group, can be found by signal. */
export function answersSignals(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return codeOf(error) === "EPERM";
  }
}

export function readIfThere(file: string): string {
  try {
    return fs.readFileSync(file, "utf8");
  } catch {
    return "";
  }
}

/** The number that `pattern` finds in one of the system's files, or 0. */
export function figureIn(file: string, pattern: RegExp): number {
  return Number(pattern.exec(readIfThere(file))?.[1] ?? 0);
}
