import type { Account } from "../../core/account";
import { Category, type EventsOf } from "../../core/events";

/** In order. A node that has begun can go back to `waiting`, but not once it is `running`. */
export type StepPhase = "waiting" | "draining" | "running" | "checking" | "resuming" | StepOutcome;
export type StepOutcome = "succeeded" | "failed" | "not_started";
export type RolloutOutcome = "complete" | "failed" | "aborted";

/** Durations are in seconds. */
export interface RolloutTerms {
  readonly command: string;
  readonly account: Account;
  readonly group: { readonly lb: string; readonly name: string };
  readonly concurrency: number;
  /** Members that must go on serving. */
  readonly minHealthy: number;
  /** After this many, no further node is begun. */
  readonly maxFailures: number;
  readonly grace: number;
  /** For each wait: for room above the minimum, for the balancers and for the probe. */
  readonly patience: number;
  /** Those that were listening at the start. Each must hear of every change. */
  readonly balancers: readonly string[];
}

export interface StepEnd {
  readonly status: StepOutcome;
  readonly reason?: string;
  readonly exitCode?: number;
  /** Who keeps the node drained, if anyone does. */
  readonly drainedBy?: string;
}

export type RolloutEvent = EventsOf<{
  RolloutStarted: RolloutTerms & { nodes: readonly string[] };
  /** Logged before the members are drained, so that a restart finds every drain that is ours. */
  RolloutNodeDraining: { node: string };
  /** Its members serve again, and its command has not run. */
  RolloutNodeDeferred: { node: string; reason: string };
  /** Logged before the job is started, under this id, so that it is started once. */
  RolloutNodeReleased: { node: string; job: string };
  RolloutNodeRan: { node: string };
  RolloutNodeHealthy: { node: string };
  RolloutNodeEnded: StepEnd & { node: string };
  RolloutStopping: { outcome: Exclude<RolloutOutcome, "complete">; reason: string };
  RolloutEnded: { status: RolloutOutcome; reason?: string };
}>;

/** By `ORG/ID`. */
export const rolloutStreams = new Category<RolloutEvent>("rollout", {
  visibleTo: "readers",
  nodesOf: ({ data }) => ("node" in data ? [data.node] : []),
});

/** The name under which a rollout holds its drains. */
export const drainerOf = (id: string): string => `rollout ${id}`;

export interface Step extends Omit<StepEnd, "status"> {
  readonly node: string;
  readonly status: StepPhase;
  readonly job?: string;
}

const PHASES = {
  RolloutNodeDraining: "draining",
  RolloutNodeDeferred: "waiting",
  RolloutNodeReleased: "running",
  RolloutNodeRan: "checking",
  RolloutNodeHealthy: "resuming",
} as const;

/** What an event changes of one node's step, if it is about one. */
export function stepOf({ type, data }: RolloutEvent): Step | undefined {
  if (type === "RolloutNodeEnded") return data;
  if (type === "RolloutStarted" || type === "RolloutStopping" || type === "RolloutEnded")
    return undefined;
  return { ...data, status: PHASES[type] };
}
