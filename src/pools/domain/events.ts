import { Category, type EventsOf } from "../../core/events";
import type { Labels } from "../../wire/names";
import type { Facts } from "../../wire/node-protocol";

/** What an administrator may change later. Durations are in seconds. */
export interface PoolLimits {
  readonly min: number;
  readonly max: number;
  /** Until a node without work is removed. */
  readonly idle: number;
  /** Between one change of size and the next. */
  readonly cooldown: number;
  /** For a new instance to enrol. Its token lasts as long. */
  readonly enrolTimeout: number;
}

/** How each of its agents is set up. */
export interface PoolAgent {
  readonly server: string;
  readonly labels: Labels;
  readonly slots: number;
  readonly queue: string;
  readonly software: readonly string[];
  /** The kernel images that it will offer. */
  readonly images: readonly string[];
  readonly allowAnyCommand: boolean;
}

export type RemovalCause = "idle" | "down" | "never enrolled" | "failed" | "revoked" | "surplus";

export interface Removal {
  readonly instance: string;
  readonly node: string;
  readonly cause: RemovalCause;
}

/** An `operation` is logged here before it is given to the cloud, under that id. */
export type PoolEvent = EventsOf<{
  /** `id` is the correlation id of all that is done for it. */
  PoolCreated: { id: string; operation: string; limits: PoolLimits; agent: PoolAgent };
  PoolReady: Record<string, never>;
  /** Its scale set could not be made. */
  PoolFailed: { reason: string };
  /** It also ends a pause. */
  PoolChanged: { limits: PoolLimits };
  PoolGrowing: { operation: string; from: number; to: number; waiting: number };
  /**
   * The first node's `facts` say what the next will be like. `gone` lists the instances that others
   * have deleted since the last one joined.
   */
  PoolNodeJoined: { instance: string; node: string; facts?: Facts; gone?: readonly string[] };
  PoolShrinking: { operation: string; removals: readonly Removal[] };
  PoolOperationEnded: { at: number; error?: string };
  /** It does not grow until then. */
  PoolPaused: { reason: string; until: number };
  PoolDeleting: Record<string, never>;
  PoolEmptied: { operation: string };
  PoolDeleted: Record<string, never>;
}>;

/** By `ORG/NAME`. */
export const poolStreams = new Category<PoolEvent>("pool", {
  visibleTo: "readers",
  nodesOf: ({ type, data }) =>
    type === "PoolNodeJoined"
      ? [data.node]
      : type === "PoolShrinking"
        ? data.removals.map(({ node }) => node)
        : [],
});

/** Every node of a pool has this label, which only the enrolment token can give it. */
export const POOL_LABEL = "pool";
