import type { Projection } from "../src/core/projection";
import { workflowStreams } from "../src/workflows/domain/events";
import type { Step } from "../src/workflows/domain/state-history";

/** Only for a task that was edited or launched. Its steps are bounded by the limit on retries. */
export interface TaskDoc {
  readonly steps: readonly Step[];
  readonly edit?: { readonly id: string };
  readonly node?: string;
  readonly attempt?: number;
  readonly exitCode?: number;
}

/** By `ORG/ID/TASK`. */
export const workflowTasks: Projection<TaskDoc> = {
  name: "workflow_tasks",
  version: 1,
  project(event) {
    if (!workflowStreams.has(event)) return [];
    const workflow = workflowStreams.idOf(event);
    const { type, data, revision } = event;
    const { time: ts } = event.metadata;
    const change = (task: string, fields: Partial<TaskDoc>, ...steps: Step[]) => [
      {
        id: `${workflow}/${task}`,
        update: (doc?: TaskDoc) => ({
          ...doc,
          ...fields,
          steps: [...(doc?.steps ?? []), ...steps],
        }),
      },
    ];
    switch (type) {
      case "WorkflowDefined":
      case "WorkflowPurged":
        return [{ removePrefix: `${workflow}/` }];
      case "TaskDefined":
        return change(data.task, { edit: { id: data.edit } });
      case "TaskStarted":
        return change(
          data.task,
          { node: data.node, attempt: data.attempt },
          { s: "running", ts, revision },
        );
      case "TaskEnded":
        return change(
          data.task,
          { exitCode: data.exitCode },
          { s: data.state, ts, info: data.reason, revision },
        );
      default:
        return [];
    }
  },
};
