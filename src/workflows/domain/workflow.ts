import type { Account } from "../../core/account";
import type { Decider } from "../../core/decider";
import { Refusal } from "../../core/refusal";
import { isFinal, type OperationName, type WorkflowEvent, workflowStreams } from "./events";
import { decideRun, endRun, type RunCommand } from "./workflow-runs";
import { evolveWorkflow, initialWorkflowState, type WorkflowState } from "./workflow-state";

type Drafted = Extract<WorkflowEvent, { type: "WorkflowTasksDrafted" | "WorkflowEdgesDrafted" }>;

export interface Definition {
  readonly draft: string;
  readonly taskCount: number;
  readonly description?: string;
}

export type WorkflowCommand =
  | { type: "Draft"; piece: Drafted }
  | { type: "Create"; definition: Definition; account: Account; expires: string; retries: number }
  /** `basedOn` is the revision whose task descriptions were carried over. */
  | { type: "Define"; definition: Definition; basedOn: number }
  | { type: "DefineTask"; task: string; edit: string; basedOn: string }
  | { type: "Operate"; op: OperationName; id: string; reason?: string }
  | { type: "Delete"; keepSeconds: number; reason: string }
  | { type: "Purge" }
  | RunCommand;

export const MAX_OPERATIONS = 1000;

/** After this, an abort stops waiting for nodes that are up but do not confirm it. */
const ABORT_TIMEOUT_MS = 60_000;

export const noSuchWorkflow = (): Refusal => new Refusal("not_found", "There is no such job.");
export const noSuchTask = (task: string): Refusal =>
  new Refusal("not_found", `The job has no task ${task}.`);

export const workflow: Decider<WorkflowState, WorkflowCommand, WorkflowEvent> = {
  category: workflowStreams,
  initialState: initialWorkflowState,
  evolve: evolveWorkflow,

  decide(command, state, now) {
    if (command.type === "Draft") {
      if (state.state !== "absent") mustBeEditable(state);
      return [command.piece];
    }
    if (command.type === "Create") {
      const { definition, type: _, ...terms } = command;
      return [{ type: "WorkflowCreated", data: terms }, ...define(definition, state)];
    }
    const { account } = state;
    if (!account || state.state === "absent") throw noSuchWorkflow();
    switch (command.type) {
      case "Define":
        mustBeEditable(state);
        if (command.basedOn !== state.revision) throw changedMeanwhile();
        return define(command.definition, state);
      case "DefineTask":
        mustBeEditable(state);
        if (command.basedOn !== state.draft) throw changedMeanwhile();
        if (!state.indexOf.has(command.task)) throw noSuchTask(command.task);
        return [{ type: "TaskDefined", data: { task: command.task, edit: command.edit } }];
      case "Operate":
        return operate(command, state, account, now);
      case "Delete":
        if (state.deleted) return [];
        return [
          { type: "WorkflowDeleted", data: { keepSeconds: command.keepSeconds } },
          ...abort(command.reason, state, now),
        ];
      case "Purge":
        return state.deleted && isFinal(state.state) ? [{ type: "WorkflowPurged", data: {} }] : [];
      default:
        return decideRun(command, state, account, now);
    }
  },

  advance(state) {
    const { account, aborting, started, blame } = state;
    const idle = state.runs.size === 0 && state.ready.size === 0;
    if (
      !account ||
      state.state === "absent" ||
      isFinal(state.state) ||
      !idle ||
      !(started || aborting)
    )
      return [];
    const ending =
      state.finishedOn.size === state.tasks.length
        ? ({ state: "finished" } as const)
        : ({
            state: "aborted",
            reason: aborting?.reason ?? `task ${blame} failed`,
            blame,
          } as const);
    const completed = [...state.openOperations].map((id) => completion(id));
    return [...completed, { type: "WorkflowEnded", data: { account, started, ...ending } }];
  },

  deadline: ({ aborting, runs }) => (runs.size > 0 ? aborting?.deadline : undefined),

  expire(state, now) {
    const { account, aborting, runs } = state;
    if (!account || !aborting || now < aborting.deadline) return [];
    const reason = "its node did not confirm the abort, so it may still be running";
    // The rest follow at once, since the deadline has still passed.
    return [...runs.values()]
      .slice(0, 200)
      .map((run) => endRun(run, account, now, { state: "aborted", reason }));
  },
};

const changedMeanwhile = (): Refusal =>
  new Refusal("unavailable", "Another request changed the job meanwhile. Try again.");

export function mustBeEditable({ state, deleted }: Pick<WorkflowState, "state" | "deleted">): void {
  if (deleted) throw new Refusal("conflict", "The job has been deleted, and is read-only.");
  if (state !== "new")
    throw new Refusal("conflict", `Only a new job can be changed, and this one is ${state}.`);
}

function define(data: Definition, { drafts }: WorkflowState): WorkflowEvent[] {
  if (drafts.get(data.draft)?.tasks.length !== data.taskCount) throw changedMeanwhile();
  return [{ type: "WorkflowDefined", data }];
}

function completion(id: string, reason?: string): WorkflowEvent {
  return { type: "OperationCompleted", data: { id, success: reason === undefined, reason } };
}

function abort(reason: string, state: WorkflowState, now: number): WorkflowEvent[] {
  if (isFinal(state.state) || state.aborting) return [];
  return [{ type: "WorkflowAborting", data: { reason, deadline: now + ABORT_TIMEOUT_MS } }];
}

function operate(
  { op, id, reason = "the job was aborted" }: Extract<WorkflowCommand, { type: "Operate" }>,
  state: WorkflowState,
  account: Account,
  now: number,
): WorkflowEvent[] {
  if (state.deleted) mustBeEditable(state);
  const earlier = state.operations.get(id);
  if (earlier === op) return [];
  if (earlier) throw new Refusal("invalid", `Operation ${id} already exists, and is a ${earlier}.`);
  // The last place is kept for an abort.
  if (state.operations.size >= MAX_OPERATIONS - (op === "abort" ? 0 : 1)) {
    throw new Refusal("conflict", `A job may have ${MAX_OPERATIONS} operations.`);
  }

  const requested: WorkflowEvent = { type: "OperationRequested", data: { op, id } };
  const senseless = whySenseless(op, state);
  if (senseless) return [requested, completion(id, senseless)];
  if (op === "abort") return [requested, ...abort(reason, state, now)];
  if (op === "pause") return [requested, { type: "WorkflowPaused", data: {} }, completion(id)];
  const running = [...state.runs.values()].some(({ startedAt }) => startedAt !== undefined);
  const begun: WorkflowEvent = state.started
    ? { type: "WorkflowResumed", data: { state: running ? "running" : "pending" } }
    : { type: "WorkflowStarted", data: { account } };
  return [requested, begun, completion(id)];
}

function whySenseless(
  op: OperationName,
  { state, aborting, undefinedTasks }: WorkflowState,
): string | undefined {
  if (isFinal(state)) return `the job is already ${state}`;
  if (aborting) return "the job is being aborted";
  const underWay = state === "pending" || state === "running";
  if (op === "pause" && !underWay) return `the job is ${state}`;
  if (op === "start" && underWay) return "the job has already been started";
  const [missing] = undefinedTasks;
  return op === "start" && missing !== undefined ? `task ${missing} has no definition` : undefined;
}
