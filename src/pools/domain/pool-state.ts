import type { Facts } from "../../wire/node-protocol";
import type { PoolAgent, PoolEvent, PoolLimits, Removal } from "./events";

export interface Pool {
  readonly id: string;
  readonly limits: PoolLimits;
  readonly agent: PoolAgent;
  readonly stage: "creating" | "ready" | "failed";
  readonly deleting?: boolean;
  readonly operation?: {
    readonly id: string;
    readonly kind: "create" | "grow" | "shrink" | "delete";
  };
  /** Each instance whose node has joined, and that node. */
  readonly joined: Readonly<Record<string, string>>;
  /** Chosen for removal, and not known to be gone. */
  readonly doomed: readonly Removal[];
  readonly facts?: Facts;
  /** When its size last changed, or failed to. */
  readonly resizedAt: number;
  readonly pausedUntil: number;
  /** Deletions that have failed in a row, and when the next may be tried. */
  readonly refusals: number;
  readonly retryAt: number;
  /** The latest thing that went wrong. */
  readonly problem?: string;
}

/** A quota, a lock or a broken image does not mend itself in a moment, and each try can cost money. */
export const PAUSE_MS = 30 * 60_000;
const FIRST_RETRY_MS = 5000;

/** For the decider and the read model alike. Nothing, while there is no such pool. */
export function evolvePool(pool: Pool | undefined, { type, data }: PoolEvent): Pool | undefined {
  if (type === "PoolCreated") {
    const { operation: id, ...given } = data;
    const fresh = { joined: {}, doomed: [], resizedAt: 0, pausedUntil: 0, refusals: 0, retryAt: 0 };
    return { ...given, ...fresh, stage: "creating", operation: { id, kind: "create" } };
  }
  if (!pool) return undefined;
  switch (type) {
    case "PoolReady":
      return { ...pool, stage: "ready", operation: undefined };
    case "PoolFailed":
      return { ...pool, stage: "failed", operation: undefined, problem: data.reason };
    case "PoolChanged":
      return {
        ...pool,
        limits: data.limits,
        pausedUntil: 0,
        retryAt: 0,
        problem: pool.stage === "failed" ? pool.problem : undefined,
      };
    case "PoolGrowing":
      return { ...pool, operation: { id: data.operation, kind: "grow" } };
    case "PoolNodeJoined":
      return {
        ...pool,
        joined: { ...without(pool.joined, data.gone), [data.instance]: data.node },
        facts: data.facts ?? pool.facts,
      };
    case "PoolShrinking": {
      const going = data.removals.map(({ instance }) => instance);
      return {
        ...pool,
        joined: without(pool.joined, going),
        doomed: data.removals,
        operation: { id: data.operation, kind: "shrink" },
      };
    }
    case "PoolOperationEnded": {
      const { at: resizedAt, error } = data;
      const problem = error ?? (pool.pausedUntil > resizedAt ? pool.problem : undefined);
      const ended = { ...pool, operation: undefined, resizedAt, problem };
      if (pool.operation?.kind === "grow") return ended;
      if (error === undefined) return { ...ended, doomed: [], refusals: 0 };
      const retryAt = resizedAt + Math.min(PAUSE_MS, FIRST_RETRY_MS * 2 ** pool.refusals);
      return { ...ended, refusals: pool.refusals + 1, retryAt };
    }
    case "PoolPaused":
      return { ...pool, pausedUntil: data.until, problem: data.reason };
    case "PoolDeleting":
      return { ...pool, deleting: true };
    case "PoolEmptied":
      return { ...pool, operation: { id: data.operation, kind: "delete" } };
    case "PoolDeleted":
      return undefined;
  }
}

function without(joined: Pool["joined"], instances: readonly string[] = []): Pool["joined"] {
  const going = new Set(instances);
  return Object.fromEntries(Object.entries(joined).filter(([instance]) => !going.has(instance)));
}
