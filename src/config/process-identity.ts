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

const line = Buffer.allocUnsafeSlow(1024);

/** `readFileSync` would allocate 64 KiB for a file of unknown size, and throw dearly for a missing one. */
function readLine(file: string): string | undefined {
  if (!fs.existsSync(file)) return undefined;
  const descriptor = fs.openSync(file, "r");
  try {
    return line.toString("latin1", 0, fs.readSync(descriptor, line));
  } finally {
    fs.closeSync(descriptor);
  }
}

/** The number that the system gave out last. */
export function lastPid(): number {
  return Number(readLine("/proc/loadavg")?.split(" ")[4]);
}

/** A living process, as Linux describes it. A zombie does not count. */
export function statOf(pid: number): ProcessStat | undefined {
  try {
    const text = readLine(`/proc/${pid}/stat`);
    if (text === undefined) return undefined;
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
