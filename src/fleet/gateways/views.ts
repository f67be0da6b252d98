import type { Labels } from "../../wire/names";
import { labelsOf } from "../domain/search-fields";
import type { FleetNode } from "../roster";

export function nodeView(node: FleetNode) {
  const { heardAt, load, problem, slotsInUse } = node.samples;
  return {
    name: node.name,
    status: node.status,
    reason: node.reason,
    since: node.since,
    heard_at: heardAt === undefined ? undefined : new Date(heardAt).toISOString(),
    problem,
    drain: node.drain && { by: node.drain.by, reason: node.drain.reason, since: node.drain.since },
    slots_in_use: slotsInUse,
    dialect: node.dialect,
    incarnation: node.incarnation,
    labels: labelsOf(node),
    facts: node.facts,
    load: node.status === "up" ? load : undefined,
    enrolled_at: node.enrolledAt,
  };
}

export type NodeView = ReturnType<typeof nodeView>;

/** What a grid needs of each node. Shares are to the nearest hundredth. */
export interface NodeRow {
  readonly name: string;
  readonly status: "up" | "down";
  readonly drained?: true;
  readonly cpu?: number;
  readonly memory?: number;
  readonly slots?: number;
  readonly slots_in_use?: number;
  readonly labels?: Labels;
}

export function nodeRow(node: FleetNode): NodeRow {
  const { name, status, drain, facts, samples } = node;
  const rounded = (share: number): number => Math.round(100 * share) / 100;
  const load = status === "up" &&
    samples.load && { cpu: rounded(samples.load.cpu), memory: rounded(samples.load.memory) };
  return {
    name,
    status,
    drained: drain && true,
    ...load,
    slots: facts?.slots,
    slots_in_use: samples.slotsInUse,
    labels: labelsOf(node),
  };
}

export interface FleetFeedEvent {
  readonly event: "nodes";
  /** With `whole`, `changed` is every node. */
  readonly data: { whole: boolean; changed: NodeRow[]; removed: string[] };
}
