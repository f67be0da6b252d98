import { type PrincipalEvent, principalStreams } from "../src/access/domain/events";
import { type Recorded, unscoped } from "../src/core/events";
import { type Change, patch, type Projection, put } from "../src/core/projection";
import {
  type DownReason,
  type Drain,
  type NodeEvent,
  nodeStreams,
  type UpReason,
} from "../src/fleet/domain/events";
import type { Labels } from "../src/wire/names";
import type { DialectName, Facts } from "../src/wire/node-protocol";

export interface NodeDoc {
  readonly org: string;
  readonly name: string;
  readonly publicKeys: readonly string[];
  readonly enrolledAt: string;
  /** Set between a node's revocation and its removal. */
  readonly revoked?: true;
  readonly assignedLabels: Labels;
  readonly reportedLabels?: Labels;
  readonly facts?: Facts;
  readonly status: "up" | "down";
  readonly reason?: UpReason | DownReason;
  /** When the status last changed. */
  readonly since: string;
  readonly dialect?: DialectName;
  readonly incarnation?: string;
  readonly drain?: Drain & { readonly since: string };
}

/** By `ORG/NAME`. */
export const nodes: Projection<NodeDoc> = {
  name: "nodes",
  version: 1,
  project(event) {
    if (nodeStreams.has(event)) return [fromFleet(nodeStreams.idOf(event), event)];
    if (principalStreams.has(event)) return fromAccess(principalStreams.idOf(event), event);
    return [];
  },
};

function fromAccess(id: string, event: Recorded<PrincipalEvent>): Change<NodeDoc>[] {
  switch (event.type) {
    case "NodeRegistered": {
      const { publicKeys, labels: assignedLabels } = event.data;
      const { time } = event.metadata;
      const status = { status: "down", since: time } as const;
      return [
        put(id, { ...unscoped(id), publicKeys, enrolledAt: time, assignedLabels, ...status }),
      ];
    }
    case "KeysChanged":
      return [patch<NodeDoc>(id, { publicKeys: event.data.publicKeys })];
    case "PrincipalRevoked":
      return [patch<NodeDoc>(id, { revoked: true })];
    default:
      return [];
  }
}

function fromFleet(id: string, event: Recorded<NodeEvent>): Change<NodeDoc> {
  const since = event.metadata.time;
  const { type, data } = event;
  switch (type) {
    case "NodeUp": {
      const { after: reason, dialect, incarnation } = data;
      return patch<NodeDoc>(id, { status: "up", since, reason, dialect, incarnation });
    }
    case "NodeDown":
      return patch<NodeDoc>(id, { status: "down", since, reason: data.reason });
    case "NodeDescribed":
      return patch<NodeDoc>(id, { facts: data.facts, reportedLabels: data.labels });
    case "NodeLabelled":
      return patch<NodeDoc>(id, ({ assignedLabels }) => {
        const merged = Object.entries({ ...assignedLabels, ...data.labels });
        return { assignedLabels: Object.fromEntries(merged.filter(([, list]) => list.length > 0)) };
      });
    case "NodeDrained":
      return patch<NodeDoc>(id, { drain: { ...data, since } });
    case "NodeResumed":
      return patch<NodeDoc>(id, { drain: undefined });
    case "NodeRemoved":
      // The name may have been registered again in the meantime.
      return { id, update: (doc) => (doc?.revoked ? undefined : doc) };
  }
}
