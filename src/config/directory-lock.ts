import fs from "node:fs";
import path from "node:path";
import { pause } from "../core/bell";
import { codeOf } from "../core/refusal";
import { answersSignals, HAS_PROC, statOf } from "./process-identity";

const RETRY_MS = 50;

const lockIn = (directory: string): string => path.join(directory, "lock");

/**
 * Keeps a second server or agent out of a directory, and returns the way to let go. The lock of a
 * process that has died is taken over. `waitMs` gives a predecessor time to finish stopping.
 */
export async function lockDirectory(directory: string, waitMs: number): Promise<() => void> {
  fs.mkdirSync(directory, { recursive: true, mode: 0o700 });
  const file = lockIn(directory);
  for (let waited = 0; ; waited += RETRY_MS) {
    try {
      // A symbolic link is made together with its text, so no one can see a half-written lock.
      fs.symlinkSync(ownIdentity(), file);
      return () => fs.rmSync(file, { force: true });
    } catch (error) {
      if (codeOf(error) !== "EEXIST") throw error;
    }
    const holder = holderOfLock(directory);
    if (holder === undefined) fs.rmSync(file, { force: true });
    else if (waited >= waitMs) throw new Error(`${directory} is in use by process ${holder}.`);
    else await pause(RETRY_MS);
  }
}

export function holderOfLock(directory: string): number | undefined {
  let text: string;
  try {
    text = fs.readlinkSync(lockIn(directory));
  } catch {
    return undefined;
  }
  return isLiving(text) ? Number.parseInt(text) : undefined;
}

/** With its start time, since a process id is used again. */
export function ownIdentity(): string {
  return `${process.pid}:${statOf(process.pid)?.started ?? ""}`;
}

/** Whether this is the identity of another process that still runs. */
export function isLiving(identity: string): boolean {
  const [pid, started] = [Number.parseInt(identity), identity.split(":")[1]];
  if (!(pid > 0) || pid === process.pid) return false;
  return HAS_PROC ? statOf(pid)?.started === started : answersSignals(pid);
}
