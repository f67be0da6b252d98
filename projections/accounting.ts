import { type Account, ownerKey } from "../src/core/account";
import { unscoped } from "../src/core/events";
import { type Projection, put } from "../src/core/projection";
import { runId, type WorkflowEvent, workflowStreams } from "../src/workflows/domain/events";
import { LRMS } from "../src/workflows/domain/requirements";
import { sixDigits } from "../src/workflows/domain/state-history";

interface Happening {
  readonly event:
    `job_${"started" | "finished" | "aborted"}` | `task_${"started" | "finished" | "aborted"}`;
  readonly task?: string;
  readonly detail?: string;
  readonly info?: object;
}

export interface AccountingDoc extends Happening {
  readonly org: string;
  /** Its time and position, by which records are ordered. */
  readonly key: string;
  readonly ts: string;
  readonly account: Account;
  readonly workflow: string;
}

/** By `ORG/TIME/POSITION`. Records outlive their workflow. */
export const accounting: Projection<AccountingDoc> = {
  name: "accounting",
  version: 1,
  indexes: { owner: ({ org, account, key }) => ownerKey(org, account) + key },
  project(event) {
    if (!workflowStreams.has(event) || !("account" in event.data)) return [];
    const { org, name: workflow } = unscoped(workflowStreams.idOf(event));
    const happening = happeningOf(event, workflow);
    const ts = sixDigits(event.metadata.time);
    const key = `${ts}/${event.position}`;
    return happening
      ? [
          put(`${org}/${key}`, {
            org,
            key,
            ts,
            account: event.data.account,
            workflow,
            ...happening,
          }),
        ]
      : [];
  },
};

function happeningOf({ type, data }: WorkflowEvent, workflow: string): Happening | undefined {
  switch (type) {
    case "WorkflowStarted":
      return { event: "job_started" };
    case "WorkflowEnded":
      return data.started ? { event: `job_${data.state}`, detail: data.blame } : undefined;
    case "TaskStarted": {
      const { task, node: hostname, queue } = data;
      const info = { hostname, lrms_type: LRMS, queue, submission_id: runId(workflow, data) };
      return { event: "task_started", task, detail: `${hostname}/${LRMS}-${queue}`, info };
    }
    case "TaskEnded": {
      // An attempt that was lost before it started used nothing, and is not the task's end.
      if (data.state === "pending" && data.slotSeconds === undefined) return undefined;
      const event = data.state === "finished" ? "task_finished" : "task_aborted";
      return { event, task: data.task, detail: data.exitCode?.toString() };
    }
    default:
      return undefined;
  }
}
