import type { Decider } from "../../core/decider";
import { Refusal } from "../../core/refusal";
import { type CloudEvent, cloudStreams, type Requested } from "./events";

export interface Achieved {
  readonly vmId?: string;
  readonly address?: string;
  /** A scale set's instances, after some were deleted. */
  readonly left?: number;
}

export type Outcome = Achieved | { readonly error: string; readonly interrupted?: boolean };

export type ResourceCommand =
  | { type: "Request"; request: Requested }
  | { type: "Conclude"; operation: string; outcome: Outcome };

export interface ResourceState {
  /** In the order of their coming. */
  readonly open: Map<string, Requested>;
  /** Open operations that a later create has finished ahead of. They must not touch what that made. */
  readonly overtaken: Set<string>;
  /** The create that succeeded, until a delete does. */
  madeBy?: string;
}

const MAX_OPEN = 100;

const DONE = {
  delete: "ScaleSetDeleted",
  start: "ScaleSetStarted",
  stop: "ScaleSetStopped",
  restart: "ScaleSetRestarted",
} as const;

/** Azure knows what exists. The log knows what was asked for, and which requests have no outcome yet. */
export const resource: Decider<ResourceState, ResourceCommand, CloudEvent> = {
  category: cloudStreams,
  initialState: () => ({ open: new Map(), overtaken: new Set() }),

  evolve(state, { type, data }) {
    const { open, overtaken } = state;
    if (type === "CloudOperationRequested") {
      open.set(data.operation, data);
      return state;
    }
    if (type === "VmCreated" || type === "ScaleSetCreated") {
      const earlier = [...open.keys()];
      for (const operation of earlier.slice(0, earlier.indexOf(data.operation)))
        overtaken.add(operation);
      state.madeBy = data.operation;
    }
    if (type === "VmDeleted" || type === "ScaleSetDeleted") state.madeBy = undefined;
    open.delete(data.operation);
    overtaken.delete(data.operation);
    return state;
  },

  decide(command, { open }) {
    if (command.type === "Conclude") {
      const request = open.get(command.operation);
      return request ? [conclusion(request, command.outcome)] : [];
    }
    if (open.size >= MAX_OPEN)
      throw new Refusal(
        "too_many",
        `${MAX_OPEN} operations on ${command.request.name} are waiting.`,
      );
    return [{ type: "CloudOperationRequested", data: command.request }];
  },
};

function conclusion(
  {
    operation,
    name,
    subscription,
    kind,
    action,
    owner,
    outline,
    count = 0,
    instances = [],
  }: Requested,
  outcome: Outcome,
): CloudEvent {
  const of = { operation, name, subscription };
  if ("error" in outcome)
    return {
      type: "CloudOperationFailed",
      data: { ...of, reason: outcome.error, interrupted: outcome.interrupted },
    };
  if (action === "create") {
    const made = { ...of, owner, ...outline, address: outcome.address };
    return kind === "vm"
      ? { type: "VmCreated", data: { ...made, vmId: outcome.vmId ?? "" } }
      : { type: "ScaleSetCreated", data: { ...made, count } };
  }
  if (action === "remove")
    return {
      type: "ScaleSetInstancesDeleted",
      data: { ...of, instances, count: outcome.left ?? 0 },
    };
  if (action === "scale") return { type: "ScaleSetScaled", data: { ...of, count } };
  return { type: kind === "vm" ? "VmDeleted" : DONE[action], data: of };
}
