import fs from "node:fs";
import { codeOf } from "../core/refusal";

export interface ProcessStat {
  readonly pid: number;
  readonly parent: number;
  readonly session: number;
  /** Clock ticks since boot. With the pid, it tells a process from a later one of that number. */
  readonly started: string;
}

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
