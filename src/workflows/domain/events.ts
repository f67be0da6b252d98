import type { Account } from "../../core/account";
import { Category, type EventsOf } from "../../core/events";

export type State = "new" | "pending" | "running" | "paused" | "finished" | "aborted";
export type OperationName = "start" | "pause" | "abort";

/** Ends the ids of the server's own operations, so that no client can take one first. */
export const BY_THE_SERVER = " (by the server)";

export const isFinal = (state: string): state is "finished" | "aborted" =>
  state === "finished" || state === "aborted";

/** One attempt at a task. */
export interface Attempt {
  readonly task: string;
  /** Counts from 1. */
  readonly attempt: number;
}

export interface Launch extends Attempt {
  readonly node: string;
  /** The agent's process. Any other has never heard of this attempt. */
  readonly process: string;
  readonly slots: number;
  readonly queue: string;
}

/** Descriptions may hold secrets, so they are payloads. The log has the graph, and says which is in force. */
export type WorkflowEvent = EventsOf<{
  /** A graph comes in pieces that fit an append, and counts only from its `WorkflowDefined`. */
  WorkflowTasksDrafted: {
    draft: string;
    tasks: readonly string[];
    undefinedTasks: readonly string[];
  };
  WorkflowEdgesDrafted: { draft: string; edges: readonly number[] };
  WorkflowCreated: { account: Account; expires: string; retries: number };
  WorkflowDefined: { draft: string; taskCount: number; description?: string };
  TaskDefined: { task: string; edit: string };
  OperationRequested: { op: OperationName; id: string };
  OperationCompleted: { id: string; success: boolean; reason?: string };
  WorkflowStarted: { account: Account };
  WorkflowPaused: Record<string, never>;
  WorkflowResumed: { state: "pending" | "running" };
  WorkflowAborting: { reason: string; deadline: number };
  /** Logged before the node is told, so that no restart can launch a second copy. */
  TaskLaunched: Launch;
  TaskStarted: Omit<Launch, "process" | "slots"> & { account: Account; at: number };
  TaskEnded: Attempt & {
    account: Account;
    node: string;
    /** `pending`: the attempt was lost, and another will be made. */
    state: "finished" | "aborted" | "pending";
    exitCode?: number;
    reason?: string;
    /** It certainly never ran, so it does not count against the retries. */
    excused?: boolean;
    /** Absent if it never started. */
    slotSeconds?: number;
  };
  WorkflowEnded: {
    account: Account;
    state: "finished" | "aborted";
    started: boolean;
    reason?: string;
    blame?: string;
  };
  /** It stays readable until it has ended, and for `keepSeconds` more. */
  WorkflowDeleted: { keepSeconds: number };
  WorkflowPurged: Record<string, never>;
}>;

/** By `ORG/ID`. */
export const workflowStreams = new Category<WorkflowEvent>("workflow", {
  ownerOf: ({ data }) => ("account" in data ? data.account : undefined),
  nodesOf: ({ data }) => ("node" in data ? [data.node] : []),
});

/** Task ids hold no dots. */
export const runId = (workflow: string, { task, attempt }: Attempt): string =>
  `${workflow}.${task}.${attempt}`;
