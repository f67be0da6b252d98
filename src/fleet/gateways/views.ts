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
