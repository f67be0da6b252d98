import type { Account } from "../src/core/account";
import { type Recorded, unscoped } from "../src/core/events";
import type { Projection } from "../src/core/projection";
import { kernelStreams } from "../src/kernels/domain/events";
import { workflowStreams } from "../src/workflows/domain/events";

export const NO_USAGE = {
  workflows: 0,
  tasks_finished: 0,
  tasks_aborted: 0,
  kernels: 0,
  slot_seconds: 0,
};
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

/** By `ORG/DAY/USER/VO`. A task or a kernel counts on the day, in UTC, on which it ends. */
export const usage: Projection<UsageDoc> = {
  name: "usage",
  version: 2,
  project(event) {
    const charge = chargeOf(event);
    if (!charge) return [];
    const { account, more } = charge;
    const day = event.metadata.time.slice(0, 10);
    const id = [
      charge.org,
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

function chargeOf(
  event: Recorded,
): { org: string; account: Account; more: Partial<Usage> } | undefined {
  if (kernelStreams.has(event) && event.type === "KernelEnded") {
    const { kernel, slotSeconds } = event.data;
    if (slotSeconds === undefined) return undefined;
    const { org } = unscoped(kernelStreams.idOf(event));
    return { org, account: kernel.account, more: { kernels: 1, slot_seconds: slotSeconds } };
  }
  if (!workflowStreams.has(event)) return undefined;
  const { org } = unscoped(workflowStreams.idOf(event));
  const { type, data } = event;
  if (type === "WorkflowStarted") return { org, account: data.account, more: { workflows: 1 } };
  if (type !== "TaskEnded") return undefined;
  const ended = data.state !== "pending" && { [`tasks_${data.state}`]: 1 };
  return { org, account: data.account, more: { ...ended, slot_seconds: data.slotSeconds } };
}
