import type { RolloutDoc } from "../../../projections/rollouts";
import {
  type RolloutEvent,
  type RolloutOutcome,
  type RolloutTerms,
  type Step,
  stepOf,
} from "../domain/events";
import type { FoundRollout } from "../queries/get-rollout.query";
import type { RolloutPlan } from "../queries/plan-rollout.query";

export const rolloutView = (doc: RolloutDoc) => ({
  id: doc.id,
  command: doc.command,
  status: doc.status,
  reason: doc.reason,
  owner: doc.account.name,
  node_count: doc.nodeCount,
  outcomes: doc.outcomes,
  created_at: doc.createdAt,
  ...termsView(doc),
});

const termsView = (terms: RolloutTerms) => ({
  lb: terms.group.lb,
  group: terms.group.name,
  concurrency: terms.concurrency,
  min_healthy: terms.minHealthy,
  max_failures: terms.maxFailures,
  grace: terms.grace,
  patience: terms.patience,
  balancers: terms.balancers,
});

const stepView = ({ node, status, job, reason, exitCode, drainedBy }: Step) => ({
  node,
  status,
  job,
  reason,
  exit_code: exitCode,
  drained_by: drainedBy,
});

export const statusView = ({ doc, steps, waitingFor }: FoundRollout) => ({
  ...rolloutView(doc),
  waiting_for: waitingFor,
  nodes: steps.map((step) => ({ ...stepView(step), waiting_for: step.waitingFor })),
});

export const planView = ({ terms, nodes, serving }: RolloutPlan) => ({
  ...termsView(terms),
  serving,
  nodes: nodes.map(({ node, members }) => ({
    node,
    members: members.map(({ key }) => key),
    serving: members.some((it) => it.serving),
    probed: members.every((it) => it.probed),
    drained_by: members.flatMap(({ drains }) => drains)[0],
  })),
});

export type RolloutView = ReturnType<typeof rolloutView>;
export type StatusView = ReturnType<typeof statusView>;
export type StepView = ReturnType<typeof stepView>;
export type PlanView = ReturnType<typeof planView>;

export type RolloutFeedEvent =
  | { event: "plan"; data: { nodes: readonly string[] } }
  | { event: "node"; data: StepView }
  | { event: "end"; data: { status: RolloutOutcome; reason?: string } };

export function feedEventOf(event: RolloutEvent): RolloutFeedEvent | undefined {
  if (event.type === "RolloutStarted") return { event: "plan", data: { nodes: event.data.nodes } };
  if (event.type === "RolloutEnded") return { event: "end", data: event.data };
  const step = stepOf(event);
  return step && { event: "node", data: stepView(step) };
}
