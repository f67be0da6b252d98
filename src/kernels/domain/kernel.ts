import type { Decider } from "../../core/decider";
import { Refusal } from "../../core/refusal";
import type { KernelPhase } from "../../wire/kernel-protocol";
import {
  type KernelEvent,
  type KernelIdentity,
  type KernelState,
  kernelStreams,
  type KernelTerms,
  type Outcome,
  type Placement,
  stateAfter,
} from "./events";
import { Problem } from "./problem";

const REPEATED_USE_MS = 10 * 60_000;

export type KernelCommand =
  { type: "Request"; kernel: KernelIdentity; terms: KernelTerms } | ({ id: string } & KernelChange);

export type KernelChange =
  | { type: "Place"; placement: Placement }
  | { type: "Reach"; phase: KernelPhase }
  | { type: "Use"; call: string; service?: string; by: string }
  | { type: "Restart" }
  /** `forced` does not wait for the node. */
  | { type: "Stop"; reason: string; forced?: boolean }
  | { type: "End"; outcome: Outcome };

interface Living {
  readonly kernel: KernelIdentity;
  readonly terms: KernelTerms;
  state: KernelState;
  node?: string;
  startedAt?: number;
  stopReason?: string;
  readonly lastUses: Map<string, number>;
}

/** The kernel that has the name now, if any has. */
export type NameState = Living | null;

export const kernel: Decider<NameState, KernelCommand, KernelEvent> = {
  category: kernelStreams,
  initialState: () => null,

  decide(command, living, now) {
    if (command.type === "Request") {
      const { kernel, terms } = command;
      if (!living) return [{ type: "KernelRequested", data: { kernel, ...terms } }];
      throw new Problem("kernel-already-exists", `You already have a kernel named ${kernel.name}.`);
    }
    if (living?.kernel.id === command.id) return change(command, living, now);
    // News that comes late changes nothing. A wish that comes late cannot be met.
    if (command.type !== "Use" && command.type !== "Restart") return [];
    throw new Problem("kernel-not-found", "The kernel has ended.");
  },

  evolve(living, event) {
    const { type, data } = event;
    if (type === "KernelRequested") {
      const { kernel, ...terms } = data;
      return { kernel, terms, state: "PENDING", lastUses: new Map() };
    }
    if (!living || type === "KernelEnded") return null;
    living.state = stateAfter(event) ?? living.state;
    if (type === "KernelPlaced") living.node = data.node;
    if (type === "KernelStarted") living.startedAt = data.at;
    if (type === "KernelStopping") living.stopReason = data.reason;
    if (type === "KernelUsed") living.lastUses.set(useKey(data), data.at);
    return living;
  },
};

function change(command: KernelChange, living: Living, now: number): KernelEvent[] {
  const { kernel, state, node = "" } = living;
  switch (command.type) {
    case "Place":
      return state === "PENDING"
        ? [{ type: "KernelPlaced", data: { kernel, ...command.placement } }]
        : [];
    case "Reach":
      return reach(command.phase, living, now);
    case "Use": {
      mustBeRunning(kernel.name, state);
      const { call, service, by } = command;
      if (now - (living.lastUses.get(useKey(command)) ?? -Infinity) < REPEATED_USE_MS) return [];
      return [{ type: "KernelUsed", data: { kernel, node, call, service, by, at: now } }];
    }
    case "Restart":
      mustBeRunning(kernel.name, state);
      if (living.terms.type === "batch") {
        throw new Refusal(
          "conflict",
          "A batch session cannot be restarted: its command would run twice.",
        );
      }
      return [{ type: "KernelRestarted", data: { kernel, node } }];
    case "Stop": {
      const { reason, forced } = command;
      if (state === "PENDING" || forced) return [ended({ reason }, living, now)];
      return state === "TERMINATING"
        ? []
        : [{ type: "KernelStopping", data: { kernel, node, reason } }];
    }
    case "End":
      return [ended(command.outcome, living, now)];
  }
}

/** A report may be lost, so a kernel that is seen running has been created too. */
function reach(
  phase: KernelPhase,
  { kernel, state, node = "" }: Living,
  now: number,
): KernelEvent[] {
  const data = { kernel, node };
  const early = state === "PREPARING" || state === "PULLING";
  if (phase === "preparing") return [];
  if (phase === "pulling") return state === "PREPARING" ? [{ type: "KernelPulling", data }] : [];
  const events: KernelEvent[] = early ? [{ type: "KernelCreating", data }] : [];
  if (phase === "running" && (early || state === "BUILDING")) {
    events.push({ type: "KernelStarted", data: { ...data, at: now } });
  }
  return events;
}

function ended(outcome: Outcome, living: Living, now: number): KernelEvent {
  const { kernel, terms, node, startedAt, stopReason } = living;
  const { exitCode } = outcome;
  const reason = exitCode === undefined ? (stopReason ?? outcome.reason) : outcome.reason;
  const state =
    node === undefined ? "CANCELLED" : reason === "failed-to-start" ? "ERROR" : "TERMINATED";
  const judged = terms.type === "batch" && (exitCode !== undefined || state === "ERROR");
  return {
    type: "KernelEnded",
    data: {
      kernel,
      node,
      ...outcome,
      reason,
      state,
      result: !judged ? "UNDEFINED" : exitCode === 0 ? "SUCCESS" : "FAILURE",
      slotSeconds:
        startedAt === undefined ? undefined : (terms.slots * Math.max(0, now - startedAt)) / 1000,
    },
  };
}

export function mustBeRunning(name: string, state: KernelState): void {
  if (state !== "RUNNING")
    throw new Refusal("conflict", `Kernel ${name} is ${state}, not RUNNING.`);
}

const useKey = ({ by, call, service }: { by: string; call: string; service?: string }): string =>
  `${by} ${call} ${service}`;
