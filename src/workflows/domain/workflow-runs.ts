import type { Account } from "../../core/account";
import { Refusal } from "../../core/refusal";
import type { RunResult } from "../../wire/task-protocol";
import type { Attempt, Launch, WorkflowEvent } from "./events";
import type { WorkflowState } from "./workflow-state";

export type RunCommand =
  | { type: "Launch"; launch: Launch }
  | ({ type: "Began" } & Attempt)
  | ({ type: "Ended"; result: Omit<RunResult, "stdout" | "stderr"> } & Attempt)
  /** Nothing is known of how the task did, so it may be tried again. */
  | ({ type: "Lost"; reason: string; unbegun?: boolean } & Attempt);

type Run = Launch & { startedAt?: number };
type Ending = Pick<
  Extract<WorkflowEvent, { type: "TaskEnded" }>["data"],
  "state" | "exitCode" | "reason" | "excused"
>;

/** News of an attempt that is over, or that comes twice, changes nothing. */
export function decideRun(
  command: RunCommand,
  state: WorkflowState,
  account: Account,
  now: number,
): WorkflowEvent[] {
  const { task, attempt } = command.type === "Launch" ? command.launch : command;
  const current = state.runs.get(task);
  const run = current?.attempt === attempt ? current : undefined;
  if (command.type === "Launch") {
    if (run) return [];
    if (state.state === "paused" || state.ready.get(task) !== attempt) {
      throw new Refusal("conflict", `Task ${task} is not to be launched now.`);
    }
    return [{ type: "TaskLaunched", data: command.launch }];
  }
  if (!run) return [];
  if (command.type === "Lost" && command.unbegun && !state.aborting)
    return [endRun(run, account, now, { state: "pending", reason: command.reason, excused: true })];
  if (command.type === "Lost") return [lose(run, command.reason, state, account, now)];

  const { node, queue } = run;
  const began: WorkflowEvent[] =
    run.startedAt === undefined
      ? [{ type: "TaskStarted", data: { task, attempt, node, queue, account, at: now } }]
      : [];
  if (command.type === "Began") return began;
  const started = { ...run, startedAt: run.startedAt ?? now };
  const { succeeded, interrupted, exitCode, reason } = command.result;
  if (interrupted)
    return [...began, lose(started, `the agent on ${node} was stopped`, state, account, now)];
  const ending: Ending = succeeded
    ? { state: "finished", exitCode }
    : { state: "aborted", exitCode, reason: state.aborting?.reason ?? reason };
  return [...began, endRun(started, account, now, ending)];
}

function lose(
  run: Run,
  why: string,
  { aborting, retries, losses }: WorkflowState,
  account: Account,
  now: number,
): WorkflowEvent {
  if (aborting) return endRun(run, account, now, { state: "aborted", reason: aborting.reason });
  const again = (losses.get(run.task) ?? 0) < retries;
  const reason = again
    ? `${why}; it will be tried again`
    : `${why}, in attempt ${retries + 1} of ${retries + 1}`;
  return endRun(run, account, now, { state: again ? "pending" : "aborted", reason });
}

export function endRun(
  { task, attempt, node, slots, startedAt }: Run,
  account: Account,
  now: number,
  ending: Ending,
): WorkflowEvent {
  const slotSeconds =
    startedAt === undefined ? undefined : (slots * Math.max(0, now - startedAt)) / 1000;
  return { type: "TaskEnded", data: { task, attempt, node, account, slotSeconds, ...ending } };
}
