import { mayChange } from "../../core/account";
import type { Principal } from "../../core/caller";
import type { Decider } from "../../core/decider";
import { Refusal } from "../../core/refusal";
import {
  type RolloutEvent,
  rolloutStreams,
  type RolloutTerms,
  type Step,
  type StepEnd,
  stepOf,
} from "./events";

export type RolloutCommand =
  | { type: "Start"; terms: RolloutTerms; nodes: readonly string[] }
  /** Without `by`, it is the server's own. */
  | { type: "Stop"; outcome: "failed" | "aborted"; reason: string; by?: Principal }
  | ({ node: string } & StepMove);

export type StepMove =
  | { type: "Begin" | "Ran" | "Healthy" }
  | { type: "Defer"; reason: string }
  | { type: "Release"; job: string }
  | { type: "End"; end: StepEnd };

export interface RolloutState {
  terms?: RolloutTerms;
  readonly steps: Map<string, Step>;
  readonly waiting: Set<string>;
  /** Begun, and not ended. */
  readonly active: Set<string>;
  failures: number;
  stopping?: { outcome: "failed" | "aborted"; reason: string };
  ended: boolean;
}

export const rollout: Decider<RolloutState, RolloutCommand, RolloutEvent> = {
  category: rolloutStreams,
  initialState: () => ({
    steps: new Map(),
    waiting: new Set(),
    active: new Set(),
    failures: 0,
    ended: false,
  }),

  decide(command, state) {
    const { terms, stopping, ended } = state;
    if (command.type === "Start") {
      return terms
        ? []
        : [{ type: "RolloutStarted", data: { ...command.terms, nodes: command.nodes } }];
    }
    if (!terms) throw noSuchRollout();
    if (command.type !== "Stop") return ended ? [] : move(command, state, terms);
    const { outcome, reason, by } = command;
    if (by && !mayChange(by, terms.account)) {
      throw new Refusal(
        "forbidden",
        `Permission denied: the rollout belongs to ${terms.account.name}.`,
      );
    }
    // An abort also ends the commands that a failure would have let finish.
    const adds = !stopping || (outcome === "aborted" && stopping.outcome !== outcome);
    return !ended && adds ? [{ type: "RolloutStopping", data: { outcome, reason } }] : [];
  },

  advance({ terms, waiting, active, failures, stopping, ended }) {
    if (!terms || ended) return [];
    if (!stopping && failures >= terms.maxFailures) {
      const reason = `${failures} ${failures === 1 ? "node has" : "nodes have"} failed`;
      return [{ type: "RolloutStopping", data: { outcome: "failed", reason } }];
    }
    if (active.size > 0 || (waiting.size > 0 && !stopping)) return [];
    return [
      {
        type: "RolloutEnded",
        data: { status: stopping?.outcome ?? "complete", reason: stopping?.reason },
      },
    ];
  },

  evolve(state, event) {
    const { steps, waiting, active } = state;
    if (event.type === "RolloutStarted") {
      const { nodes, ...terms } = event.data;
      state.terms = terms;
      for (const node of nodes) {
        steps.set(node, { node, status: "waiting" });
        waiting.add(node);
      }
    }
    if (event.type === "RolloutStopping") state.stopping = event.data;
    if (event.type === "RolloutEnded") {
      state.ended = true;
      for (const node of waiting) steps.set(node, { node, status: "not_started" });
    }
    const step = stepOf(event);
    if (!step) return state;
    const { node, status } = step;
    steps.set(node, { job: steps.get(node)?.job, ...step });
    waiting.delete(node);
    active.delete(node);
    if (event.type !== "RolloutNodeEnded") (status === "waiting" ? waiting : active).add(node);
    if (status === "failed") state.failures++;
    return state;
  },
};

export const noSuchRollout = (): Refusal => new Refusal("not_found", "There is no such rollout.");

/** A move that does not fit the node's phase is a repeat, or has been overtaken, and does nothing. */
function move(
  command: StepMove & { node: string },
  state: RolloutState,
  terms: RolloutTerms,
): RolloutEvent[] {
  const { node } = command;
  const phase = state.steps.get(node)?.status;
  const when = (fits: boolean, event: RolloutEvent): RolloutEvent[] => (fits ? [event] : []);
  const goesOn = !state.stopping && state.failures < terms.maxFailures;
  switch (command.type) {
    case "Begin":
      return when(phase === "waiting" && goesOn && state.active.size < terms.concurrency, {
        type: "RolloutNodeDraining",
        data: { node },
      });
    case "Defer":
      return when(phase === "draining", {
        type: "RolloutNodeDeferred",
        data: { node, reason: command.reason },
      });
    case "Release":
      return when(phase === "draining" && goesOn, {
        type: "RolloutNodeReleased",
        data: { node, job: command.job },
      });
    case "Ran":
      return when(phase === "running", { type: "RolloutNodeRan", data: { node } });
    case "Healthy":
      return when(phase === "checking", { type: "RolloutNodeHealthy", data: { node } });
    case "End":
      return when(state.active.has(node), {
        type: "RolloutNodeEnded",
        data: { node, ...command.end },
      });
  }
}
