import type { WorkflowDoc } from "../../../projections/workflows";
import type { State, WorkflowEvent } from "../domain/events";
import type { Waiting } from "../queries/explain-waiting.query";
import type { TaskStanding } from "../queries/get-tasks.query";

export const workflowView = (found: WorkflowDoc) => ({
  id: found.id,
  description: found.description,
  state: found.state,
  reason: found.steps.at(-1)?.info,
  owner: found.account.name,
  vo: found.account.vo,
  created_at: found.created,
  updated_at: found.modified,
  expires_at: found.expires,
  tasks: found.tasks,
});

export const taskView = ({ task, history, node, attempt, exitCode }: TaskStanding) => ({
  id: task,
  state: history.at(-1)?.s,
  reason: history.at(-1)?.info,
  node,
  attempt,
  exit_code: exitCode,
  started_at: history.findLast(({ s }) => s === "running")?.ts,
  updated_at: history.at(-1)?.ts,
});

export type WorkflowView = ReturnType<typeof workflowView> & { waiting?: Waiting[] };
export type TaskView = ReturnType<typeof taskView> & { children?: string[] };

export type WorkflowFeedEvent =
  | {
      event: "task";
      data: {
        id: string;
        state: State;
        node: string;
        attempt: number;
        exit_code?: number;
        reason?: string;
      };
    }
  | { event: "workflow" | "end"; data: { state: State; reason?: string } };

export function feedEventOf({ type, data }: WorkflowEvent): WorkflowFeedEvent | undefined {
  switch (type) {
    case "TaskStarted":
      return {
        event: "task",
        data: { id: data.task, state: "running", node: data.node, attempt: data.attempt },
      };
    case "TaskEnded": {
      const { task: id, state, node, attempt, exitCode: exit_code, reason } = data;
      return { event: "task", data: { id, state, node, attempt, exit_code, reason } };
    }
    case "WorkflowStarted":
      return { event: "workflow", data: { state: "pending" } };
    case "WorkflowPaused":
      return { event: "workflow", data: { state: "paused" } };
    case "WorkflowResumed":
      return { event: "workflow", data };
    case "WorkflowEnded":
      return { event: "end", data: { state: data.state, reason: data.reason } };
    default:
      return undefined;
  }
}
