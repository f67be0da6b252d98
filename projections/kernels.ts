import { ownerKey } from "../src/core/account";
import { type Position, type Recorded, scoped, unscoped } from "../src/core/events";
import { type Change, patch, type Projection, put, remove } from "../src/core/projection";
import {
  type KernelEvent,
  type KernelIdentity,
  type KernelResult,
  type KernelState,
  kernelStreams,
  type KernelTerms,
  type Outcome,
  type Placement,
  stateAfter,
} from "../src/kernels/domain/events";

export interface KernelDoc
  extends KernelIdentity, KernelTerms, Partial<Placement>, Partial<Outcome> {
  readonly org: string;
  readonly state: KernelState;
  readonly result?: KernelResult;
  readonly createdAt: string;
  readonly createdPosition: Position;
  /** When the state last changed. */
  readonly changedAt: string;
}

/** By `ORG/ID`. */
export const kernels: Projection<KernelDoc> = {
  name: "kernels",
  version: 1,
  indexes: {
    created: ({ org, createdPosition }) => `${org}/${createdPosition}`,
    owned: ({ org, account, createdPosition }) => `${ownerKey(org, account)}${createdPosition}`,
    named: ({ org, account, name, createdPosition }) =>
      `${ownerKey(org, account)}${name}/${createdPosition}`,
  },
  project: (event) => (kernelStreams.has(event) ? changesOf(event) : []),
};

/** The same documents, for as long as the kernels have not ended. */
export const liveKernels: Projection<KernelDoc> = {
  name: "live_kernels",
  version: 1,
  project(event) {
    if (!kernelStreams.has(event)) return [];
    return event.type === "KernelEnded" ? [remove(keyOfKernel(event))] : changesOf(event);
  },
};

export const keyOfKernel = (event: Recorded<KernelEvent>): string =>
  scoped(unscoped(kernelStreams.idOf(event)).org, event.data.kernel.id);

function changesOf(event: Recorded<KernelEvent>): Change<KernelDoc>[] {
  const [key, state] = [keyOfKernel(event), stateAfter(event)];
  if (state === undefined) return [];
  const { time } = event.metadata;
  const changed = { state, changedAt: time };
  switch (event.type) {
    case "KernelRequested": {
      const { kernel, ...terms } = event.data;
      const created = { createdAt: time, createdPosition: event.position };
      return [put(key, { org: unscoped(key).org, ...kernel, ...terms, ...changed, ...created })];
    }
    case "KernelPlaced":
    case "KernelStopping":
    case "KernelEnded": {
      const { kernel: _, ...news } = event.data;
      return [patch<KernelDoc>(key, { ...news, ...changed })];
    }
    default:
      return [patch<KernelDoc>(key, changed)];
  }
}
