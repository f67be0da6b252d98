import { unscoped } from "../src/core/events";
import type { Projection } from "../src/core/projection";
import { type Account, workflowStreams } from "../src/workflows/domain/events";

export const NO_USAGE = { workflows: 0, tasks_finished: 0, tasks_aborted: 0, slot_seconds: 0 };
export type Usage = typeof NO_USAGE;

export interface UsageDoc {
  readonly day: string;
  readonly account: Account;
  readonly usage: Usage;
}

export function addUsage(total: Usage, more: Partial<Usage>): Usage {
  const sum = { ...total };
  for (const key of Object.keys(more) as (keyof Usage)[]) sum[key] += more[key] ?? 0;
  return sum;
}

/** By `ORG/DAY/USER/VO`. A task counts on the day, in UTC, on which it ends. */
export const usage: Projection<UsageDoc> = {
  name: "usage",
  version: 1,
  project(event) {
    if (
      !workflowStreams.has(event) ||
      (event.type !== "WorkflowStarted" && event.type !== "TaskEnded")
    )
      return [];
    const { type, data } = event;
    const more =
      type === "WorkflowStarted"
        ? { workflows: 1 }
        : {
            ...(data.state !== "pending" && { [`tasks_${data.state}`]: 1 }),
            slot_seconds: data.slotSeconds,
          };
    const { account } = data;
    const day = event.metadata.time.slice(0, 10);
    const id = [
      unscoped(workflowStreams.idOf(event)).org,
      day,
      account.name,
      account.since,
      encodeURIComponent(account.vo ?? ""),
    ].join("/");
    return [
      { id, update: (doc) => ({ day, account, usage: addUsage(doc?.usage ?? NO_USAGE, more) }) },
    ];
  },
};
