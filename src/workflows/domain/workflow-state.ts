import type { Account } from "../../core/account";
import type { Attempt, Launch, OperationName, State, WorkflowEvent } from "./events";
import { adjacency, freed } from "./graph";

interface Draft {
  readonly tasks: string[];
  readonly undefinedTasks: Set<string>;
  readonly edges: number[];
}

export interface WorkflowState {
  state: State | "absent";
  account?: Account;
  retries: number;
  readonly drafts: Map<string, Draft>;
  /** The draft in force, and the tasks that were given another description after it. */
  draft?: string;
  readonly edits: Map<string, string>;
  /** Counts changes to the description. */
  revision: number;

  tasks: readonly string[];
  indexOf: Map<string, number>;
  children: readonly (readonly number[])[];
  /** For each task, how many of its parents have not finished. */
  parents: number[];
  undefinedTasks: Set<string>;

  readonly operations: Map<string, OperationName>;
  /** Aborts that complete when the workflow ends. */
  readonly openOperations: Set<string>;
  started: boolean;
  aborting?: { readonly reason: string; readonly deadline: number };
  deleted: boolean;

  /** The tasks that may be launched, each with the number of its next attempt. */
  readonly ready: Map<string, number>;
  /** Every entry that `ready` has had, in order, so that a reader can take only what is new. */
  readonly becameReady: Attempt[];
  readonly runs: Map<string, Launch & { startedAt?: number }>;
  readonly finishedOn: Map<string, string>;
  /** How many of a task's attempts were lost and count. */
  readonly losses: Map<string, number>;
  /** The first task that failed. */
  blame?: string;
}

/** Drafts are left behind only by refused or interrupted requests. */
const MAX_DRAFTS = 4;

export function initialWorkflowState(): WorkflowState {
  return {
    state: "absent",
    retries: 0,
    drafts: new Map(),
    edits: new Map(),
    revision: 0,
    tasks: [],
    indexOf: new Map(),
    children: [],
    parents: [],
    undefinedTasks: new Set(),
    operations: new Map(),
    openOperations: new Set(),
    started: false,
    deleted: false,
    ready: new Map(),
    becameReady: [],
    runs: new Map(),
    finishedOn: new Map(),
    losses: new Map(),
  };
}

export function evolveWorkflow(state: WorkflowState, event: WorkflowEvent): WorkflowState {
  evolveDescription(state, event);
  evolveLifecycle(state, event);
  evolveTasks(state, event);
  return state;
}

function evolveDescription(state: WorkflowState, { type, data }: WorkflowEvent): void {
  if (type === "WorkflowTasksDrafted") {
    const draft = state.drafts.get(data.draft) ?? {
      tasks: [],
      undefinedTasks: new Set(),
      edges: [],
    };
    state.drafts.set(data.draft, draft);
    for (const task of data.tasks) draft.tasks.push(task);
    for (const task of data.undefinedTasks) draft.undefinedTasks.add(task);
    const [oldest = ""] = state.drafts.keys();
    if (state.drafts.size > MAX_DRAFTS) state.drafts.delete(oldest);
  } else if (type === "WorkflowEdgesDrafted") {
    for (const end of data.edges) state.drafts.get(data.draft)?.edges.push(end);
  } else if (type === "WorkflowDefined") {
    const {
      tasks = [],
      undefinedTasks = new Set(),
      edges = [],
    } = state.drafts.get(data.draft) ?? {};
    const indexOf = new Map(tasks.map((task, index) => [task, index]));
    Object.assign(
      state,
      { draft: data.draft, tasks, indexOf, undefinedTasks },
      adjacency(tasks.length, edges),
    );
    state.drafts.delete(data.draft);
    state.edits.clear();
    state.revision++;
  } else if (type === "TaskDefined") {
    state.edits.set(data.task, data.edit);
    state.undefinedTasks.delete(data.task);
    state.revision++;
  }
}

function evolveLifecycle(state: WorkflowState, { type, data }: WorkflowEvent): void {
  switch (type) {
    case "WorkflowCreated":
      return void Object.assign(state, {
        state: "new",
        account: data.account,
        retries: data.retries,
      });
    case "OperationRequested":
      state.operations.set(data.id, data.op);
      return void state.openOperations.add(data.id);
    case "OperationCompleted":
      return void state.openOperations.delete(data.id);
    case "WorkflowStarted":
      return void Object.assign(state, { state: "pending", started: true });
    case "WorkflowPaused":
      return void (state.state = "paused");
    case "WorkflowResumed":
    case "WorkflowEnded":
      return void (state.state = data.state);
    case "WorkflowAborting":
      state.aborting = data;
      return state.ready.clear();
    case "WorkflowDeleted":
      return void (state.deleted = true);
    case "WorkflowPurged":
      return void (state.state = "absent");
    default:
  }
}

function evolveTasks(state: WorkflowState, { type, data }: WorkflowEvent): void {
  const makeReady = (task = "", attempt = 1): void => {
    if (state.aborting) return;
    state.ready.set(task, attempt);
    state.becameReady.push({ task, attempt });
  };
  if (type === "WorkflowStarted") {
    state.parents.forEach((count, index) => count === 0 && makeReady(state.tasks[index]));
  } else if (type === "TaskLaunched") {
    state.ready.delete(data.task);
    state.runs.set(data.task, { ...data });
  } else if (type === "TaskStarted") {
    const run = state.runs.get(data.task);
    if (run) run.startedAt = data.at;
    if (state.state === "pending") state.state = "running";
  } else if (type === "TaskEnded") {
    state.runs.delete(data.task);
    if (data.state === "pending") makeReady(data.task, data.attempt + 1);
    if (data.state === "pending" && !data.excused)
      state.losses.set(data.task, (state.losses.get(data.task) ?? 0) + 1);
    if (data.state === "aborted" && !state.aborting) state.blame ??= data.task;
    if (data.state !== "finished") return;
    state.finishedOn.set(data.task, data.node);
    const children = state.children[state.indexOf.get(data.task) ?? -1];
    for (const child of freed(children, state.parents)) makeReady(state.tasks[child]);
  }
}
