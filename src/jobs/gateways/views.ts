import type { JobNodeDoc, NodeStatus } from "../../../projections/job-nodes";
import type { JobDoc } from "../../../projections/jobs";
import type { Channel } from "../../wire/node-protocol";

export const jobView = (job: JobDoc) => ({
  id: job.id,
  command: job.command,
  status: job.status,
  stopping: job.stopping,
  owner: job.owner,
  created_at: job.createdAt,
  updated_at: job.updatedAt,
  node_count: job.nodeCount,
  outcomes: job.outcomes,
  selector: job.selector,
  rollout: job.correlationId,
  from_job: job.fromJob,
  quorum: job.quorum,
  concurrency: job.concurrency,
  start_rate: job.startRate,
  voting_timeout: job.votingTimeout,
  run_timeout: job.runTimeout,
  node_timeout: job.nodeTimeout,
  capture_output: job.capture !== "none",
  user: job.user,
  dir: job.dir,
  env_names: job.inputs?.envNames,
  file_specified: job.inputs?.hasFile,
});

export const jobNodeView = (part: JobNodeDoc) => ({
  node: part.node,
  status: part.status,
  reason: part.reason,
  exit_code: part.exitCode,
  signal: part.signal,
  started_at: part.startedAt,
  updated_at: part.updatedAt,
});

export type JobView = ReturnType<typeof jobView>;
export type JobNodeView = ReturnType<typeof jobNodeView>;

export interface NodeJobView extends JobNodeView {
  readonly job: JobView;
}

/** The events of a job's feed under `/api/v1`. */
export type JobFeedEvent =
  | {
      event: "nodes";
      data: {
        nodes: readonly string[];
        status: NodeStatus;
        reason?: string;
        exit_code?: number;
        signal?: string;
      };
    }
  | { event: "output"; data: { node: string; channel: Channel; offset: number; base64: string } }
  | { event: "job"; data: { status: "running" | "stopping" } }
  | { event: "end"; data: { status: JobDoc["status"] } };
