import { type Position, unscoped } from "../src/core/events";
import { type Change, patch, type Projection, put } from "../src/core/projection";
import { jobStreams, movesOf, type Phase } from "../src/jobs/domain/events";

/** A node is shown as it last confirmed itself, so the phases in between do not appear. */
export type NodeStatus = Exclude<Phase, "starting" | "aborting">;

export function isShown(phase: Phase): phase is NodeStatus {
  return phase !== "starting" && phase !== "aborting";
}

export interface JobNodeDoc {
  readonly org: string;
  readonly jobId: string;
  readonly node: string;
  readonly status: NodeStatus;
  readonly reason?: string;
  readonly exitCode?: number;
  readonly signal?: string;
  readonly captured?: boolean;
  readonly startedAt?: string;
  readonly updatedAt: string;
  readonly jobPosition: Position;
}

/** One node's part in one job, by `ORG/ID/NODE`. */
export const jobNodes: Projection<JobNodeDoc> = {
  name: "job_nodes",
  version: 1,
  indexes: { node: ({ org, node, jobPosition }) => `${org}/${node}/${jobPosition}` },
  project(event) {
    if (!jobStreams.has(event)) return [];
    const job = jobStreams.idOf(event);
    if (event.type === "JobDeleted") return [{ removePrefix: `${job}/` }];

    const updatedAt = event.metadata.time;
    return movesOf(event).flatMap(({ nodes, status, reason, exitCode, signal, captured }) => {
      if (!isShown(status)) return [];
      const fields = { status, reason, exitCode, signal, captured, updatedAt };
      return nodes.map((node): Change<JobNodeDoc> => {
        const id = `${job}/${node}`;
        if (event.type !== "JobCreated") {
          return patch<JobNodeDoc>(
            id,
            status === "running" ? { startedAt: updatedAt, ...fields } : fields,
          );
        }
        const { org, name: jobId } = unscoped(job);
        return put(id, { org, jobId, node, jobPosition: event.position, ...fields });
      });
    });
  },
};
