import { isFinal, type State } from "./events";

export interface StateEntry {
  readonly s: State;
  readonly ts: string;
  readonly info?: string;
}

/** An entry with its place in the workflow's stream, by which two histories can be merged. */
export interface Step extends StateEntry {
  readonly revision: number;
}

/**
 * A task's own steps are only its starts and ends. While it waits it follows its workflow, so
 * starting, pausing or aborting 100,000 tasks takes one event.
 */
export function taskHistory(
  created: string,
  own: readonly Step[],
  ofWorkflow: readonly Step[],
): StateEntry[] {
  const history: StateEntry[] = [{ s: "new", ts: created }];
  const steps = [...own, ...ofWorkflow].sort((a, b) => a.revision - b.revision);
  let waiting: State = "new";
  for (const step of steps) {
    const current = history.at(-1)?.s ?? "new";
    if (isFinal(current)) break;
    const { s, ts, info } = step;
    if (own.includes(step)) {
      history.push({ s: s === "pending" ? waiting : s, ts, info });
      continue;
    }
    waiting = s === "running" ? "pending" : s;
    if (current === "running" || current === waiting) continue;
    history.push({ s: waiting, ts, info: s === "aborted" ? `it never ran: ${info}` : undefined });
  }
  return history;
}

/** Clients take the latest `ts` for the present state, and drop a fraction unless it has six digits. */
export function strictlyTimed(history: readonly StateEntry[]): StateEntry[] {
  let last = -Infinity;
  return history.map(({ s, ts, info }) => {
    last = Math.max(last + 1, Date.parse(ts) * 1000);
    return { s, ts: microTime(last), info };
  });
}

export function microTime(microseconds: number): string {
  const milliseconds = new Date(Math.floor(microseconds / 1000)).toISOString();
  return milliseconds.replace("Z", `${String(microseconds % 1000).padStart(3, "0")}Z`);
}

export const sixDigits = (time: string): string => time.replace("Z", "000Z");
