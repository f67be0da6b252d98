import type { Decider } from "../../core/decider";
import { Refusal } from "../../core/refusal";
import type { Facts } from "../../wire/node-protocol";
import {
  type PoolAgent,
  type PoolEvent,
  type PoolLimits,
  poolStreams,
  type Removal,
} from "./events";
import { evolvePool, PAUSE_MS, type Pool } from "./pool-state";

export type PoolCommand =
  | { type: "Create"; id: string; operation: string; limits: PoolLimits; agent: PoolAgent }
  | { type: "Change"; limits: Partial<PoolLimits> }
  | { type: "Delete" }
  | { type: "Grow"; operation: string; from: number; to: number; waiting: number }
  | { type: "Join"; instance: string; node: string; facts: Facts; gone: readonly string[] }
  | { type: "Shrink"; operation: string; removals: readonly Removal[] }
  | { type: "Finish"; operation: string }
  /** `interrupted`: a restart cut it short, which says nothing of what Azure would do. */
  | { type: "Conclude"; operation: string; error?: string; interrupted?: boolean };

export const pool: Decider<Pool | undefined, PoolCommand, PoolEvent> = {
  category: poolStreams,
  initialState: () => undefined,
  evolve: evolvePool,

  decide(command, state, now) {
    if (command.type === "Create") {
      if (state) throw new Refusal("conflict", "There is a pool of that name.");
      const { id, operation, limits, agent } = command;
      return [{ type: "PoolCreated", data: { id, operation, limits: checked(limits), agent } }];
    }
    if (!state) throw noSuchPool();
    switch (command.type) {
      case "Change":
        return [
          {
            type: "PoolChanged",
            data: { limits: checked({ ...state.limits, ...command.limits }) },
          },
        ];
      case "Delete":
        return state.deleting ? [] : [{ type: "PoolDeleting", data: {} }];
      case "Join": {
        const { instance, node, facts } = command;
        if (state.joined[instance] === node) return [];
        const gone = command.gone.filter((it) => Object.hasOwn(state.joined, it));
        return [
          {
            type: "PoolNodeJoined",
            data: {
              instance,
              node,
              facts: state.facts ? undefined : facts,
              gone: gone.length > 0 ? gone : undefined,
            },
          },
        ];
      }
      case "Conclude":
        return conclude(command, state, now);
      default:
        return state.operation ? [] : begin(command, state, now);
    }
  },

  /** One that was never made has nothing in Azure, where its name may be somebody else's. */
  advance: (state) =>
    state?.deleting && state.stage === "failed" ? [{ type: "PoolDeleted", data: {} }] : [],
};

export const noSuchPool = (): Refusal => new Refusal("not_found", "There is no such pool.");

function checked(limits: PoolLimits): PoolLimits {
  if (limits.min > limits.max)
    throw new Refusal("invalid", `min, ${limits.min}, is above max, ${limits.max}.`);
  return limits;
}

function begin(
  command: Extract<PoolCommand, { type: "Grow" | "Shrink" | "Finish" }>,
  state: Pool,
  now: number,
): PoolEvent[] {
  const { operation } = command;
  if (command.type === "Finish") return [{ type: "PoolEmptied", data: { operation } }];
  if (command.type === "Grow") {
    const { from, to, waiting } = command;
    return state.deleting || to > state.limits.max
      ? []
      : [{ type: "PoolGrowing", data: { operation, from, to, waiting } }];
  }
  const { removals } = command;
  const events: PoolEvent[] = [{ type: "PoolShrinking", data: { operation, removals } }];
  const lost = removals.filter(({ cause }) => cause === "never enrolled").map(({ node }) => node);
  if (lost.length === 0 || state.doomed.length > 0) return events;
  const reason = `${lost.slice(0, 10).join(", ")} did not enrol within ${state.limits.enrolTimeout} s. The VMs must be able to reach ${state.agent.server}.`;
  return [...events, { type: "PoolPaused", data: { reason, until: now + PAUSE_MS } }];
}

function conclude(
  { operation, error, interrupted }: Extract<PoolCommand, { type: "Conclude" }>,
  state: Pool,
  now: number,
): PoolEvent[] {
  if (state.operation?.id !== operation) return [];
  const { kind } = state.operation;
  if (kind === "create")
    return [
      error === undefined
        ? { type: "PoolReady", data: {} }
        : { type: "PoolFailed", data: { reason: error } },
    ];
  if (kind === "delete" && error === undefined) return [{ type: "PoolDeleted", data: {} }];
  const ended: PoolEvent = { type: "PoolOperationEnded", data: { at: now, error } };
  if (kind !== "grow" || error === undefined || interrupted) return [ended];
  return [ended, { type: "PoolPaused", data: { reason: error, until: now + PAUSE_MS } }];
}
