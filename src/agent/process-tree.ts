import fs from "node:fs";
import {
  answersSignals,
  HAS_PROC,
  lastPid,
  type ProcessStat,
  statOf,
} from "../config/process-identity";
import { pause } from "../core/bell";

/** In the environment of everything that the agent starts, so that a daemon can be found again. */
export const MARKER = "MUSTER_RUN_ID";
/** Likewise, for all the runs of one kernel. */
export const FAMILY_MARKER = "MUSTER_KERNEL_ID";
/** The `pid` of a tree that is known by its marker alone. */
export const NO_LEADER = -1;

const TERM_GRACE_MS = 3000;
const KILL_PATIENCE_MS = 5000;
const POLL_MS = 25;
/** Too short for the numbers to have gone all the way round. */
const YOUNG_MS = 500;
const FEW_PIDS = 64;

/** What identifies the processes of one run, even to a later agent. */
export interface TreeRoot {
  /** The leader of the run's session and process group. */
  readonly pid: number;
  readonly started?: string;
  readonly marker: string;
  /** When we started it, by `performance.now()`. */
  readonly at?: number;
}

/**
 * Ends a run's processes: SIGTERM, and SIGKILL for those that outlast the grace. On Linux that is
 * its session, all descendants, and whatever has left both but carries the marker. Elsewhere it is
 * the process group. Resolves with whether all of them have gone.
 *
 * @param ours The leader was this process's own child, so its number can be trusted.
 */
export async function endTree(root: TreeRoot, ours: boolean): Promise<boolean> {
  const known = new Map<number, string>();
  const alive = (): number[] => {
    if (HAS_PROC) return membersOf(root, ours, known);
    return ours && answersSignals(-root.pid) ? [-root.pid] : [];
  };
  let warned = false;
  const began = performance.now();
  for (let pids = alive(); pids.length > 0; pids = alive()) {
    const waited = performance.now() - began;
    if (waited > TERM_GRACE_MS + KILL_PATIENCE_MS) return false;
    for (const pid of pids) {
      if (waited > TERM_GRACE_MS) signalProcess(pid, "SIGKILL");
      // Later arrivals may be a trap's clean-up, which is what the grace is for.
      else if (!warned) signalProcess(pid, "SIGTERM");
    }
    warned = true;
    await pause(POLL_MS);
  }
  return true;
}

export function membersOf(
  root: TreeRoot,
  ours = false,
  known = new Map<number, string>(),
): number[] {
  const since = Number(root.started ?? 0);
  const candidates = candidatePids(root)
    .flatMap((pid) => statOf(pid) ?? [])
    .filter(({ pid, started }) => pid !== process.pid && Number(started) >= since);
  // A number is not given out again while a session goes by it.
  const sessionIsOurs = ours || statOf(root.pid)?.started === root.started;
  const belongs = (stat: ProcessStat): boolean =>
    (sessionIsOurs && stat.session === root.pid) ||
    known.get(stat.pid) === stat.started ||
    carries(stat.pid, root.marker);

  const found = new Map(candidates.filter(belongs).map((stat) => [stat.pid, stat]));
  // A map's iteration also visits what is added during it.
  for (const { pid, started } of found.values()) {
    known.set(pid, started);
    for (const child of candidates) if (child.parent === pid) found.set(child.pid, child);
  }
  return [...found.keys()];
}

/** Numbers are given out in order, so a run that has only just begun can own only the last few. */
function candidatePids({ pid, at = -Infinity }: TreeRoot): number[] {
  const count = performance.now() - at < YOUNG_MS ? lastPid() - pid + 1 : NaN;
  if (count > 0 && count <= FEW_PIDS)
    return Array.from({ length: count }, (_, index) => pid + index);
  return fs.readdirSync("/proc").map(Number).filter(Number.isInteger);
}

function carries(pid: number, marker: string): boolean {
  try {
    const environment = fs.readFileSync(`/proc/${pid}/environ`);
    return [MARKER, FAMILY_MARKER].some((name) => environment.includes(`${name}=${marker}\0`));
  } catch {
    return false;
  }
}

export function signalProcess(pid: number, name: NodeJS.Signals): void {
  try {
    process.kill(pid, name);
  } catch {
    // It has gone, or it is not ours to signal. The next look tells which.
  }
}
