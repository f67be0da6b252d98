import { type Position, type Recorded, unscoped } from "../src/core/events";
import { patch, type Projection, put, remove } from "../src/core/projection";
import {
  isOpen,
  type JobEvent,
  type JobOutcome,
  jobStreams,
  type JobTerms,
  movesOf,
  type Outcome,
} from "../src/jobs/domain/events";

export interface JobDoc extends JobTerms {
  readonly org: string;
  readonly id: string;
  readonly status: "voting" | "running" | JobOutcome;
  /** The outcome that the job is heading for, while its nodes are being stopped. */
  readonly stopping?: JobOutcome;
  readonly nodeCount: number;
  /** How many nodes have ended in each way. */
  readonly outcomes: Partial<Record<Outcome, number>>;
  readonly createdAt: string;
  /** When the status last changed. */
  readonly updatedAt: string;
  readonly createdPosition: Position;
  readonly endedPosition?: Position;
}

/** By `ORG/ID`. */
export const jobs: Projection<JobDoc> = {
  name: "jobs",
  version: 1,
  indexes: {
    created: ({ org, createdPosition }) => `${org}/${createdPosition}`,
    open: ({ org, id, endedPosition }) => (endedPosition ? undefined : `${org}/${id}`),
    ended: ({ org, id, endedPosition, updatedAt }) => endedPosition && `${updatedAt}/${org}/${id}`,
  },
  project(event) {
    if (!jobStreams.has(event)) return [];
    const id = jobStreams.idOf(event);
    const updatedAt = event.metadata.time;
    switch (event.type) {
      case "JobCreated":
        return [put(id, createdJob(event))];
      case "JobQuorumReached":
        return [patch<JobDoc>(id, { status: "running", updatedAt })];
      case "JobStopping":
        return [patch<JobDoc>(id, { stopping: event.data.outcome })];
      case "JobEnded": {
        const ended = { status: event.data.status, endedPosition: event.position };
        return [patch<JobDoc>(id, { ...ended, stopping: undefined, updatedAt })];
      }
      case "JobDeleted":
        return [remove(id)];
      default:
        if (movesOf(event).every(({ status }) => isOpen(status))) return [];
        return [patch<JobDoc>(id, ({ outcomes }) => ({ outcomes: counted(outcomes, event) }))];
    }
  },
};

export function createdJob(event: Recorded<Extract<JobEvent, { type: "JobCreated" }>>): JobDoc {
  const { nodes, excluded, votingDeadline: _, ...terms } = event.data;
  const { org, name: id } = unscoped(jobStreams.idOf(event));
  return {
    ...terms,
    org,
    id,
    status: "voting",
    nodeCount: excluded.reduce((count, group) => count + group.nodes.length, nodes.length),
    outcomes: counted({}, event),
    createdAt: event.metadata.time,
    updatedAt: event.metadata.time,
    createdPosition: event.position,
  };
}

function counted(before: JobDoc["outcomes"], event: JobEvent): JobDoc["outcomes"] {
  const outcomes = { ...before };
  for (const { nodes, status } of movesOf(event)) {
    if (!isOpen(status)) outcomes[status] = (outcomes[status] ?? 0) + nodes.length;
  }
  return outcomes;
}
