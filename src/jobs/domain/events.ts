import { Category, type EventsOf } from "../../core/events";
import type { JobResult } from "../../wire/node-protocol";

/** In order. `starting` has been told to start and has not answered; `aborting` likewise. */
export const OPEN_PHASES = ["new", "ready", "starting", "running", "aborting"] as const;
export type OpenPhase = (typeof OPEN_PHASES)[number];

export const OUTCOMES = [
  "succeeded",
  "failed",
  "aborted",
  "timed_out",
  "crashed",
  "nacked",
  "unavailable",
  "not_started",
] as const;
export type Outcome = (typeof OUTCOMES)[number];

export type Phase = OpenPhase | Outcome;

export function isOpen(phase: Phase | undefined): phase is OpenPhase {
  return OPEN_PHASES.some((open) => open === phase);
}

export type JobOutcome = "complete" | "quorum_failed" | "timed_out" | "aborted";

/** Why the server gave up on a node while the node was still in the job. */
export type Loss = "down" | "restarted" | "misbehaved" | "result_lost" | "rehab" | "restored";
export type DropCause =
  Loss | "voting_timeout" | "abort_timeout" | "withdrew" | "start_refused" | "job_over";

/** Durations are in seconds. */
export interface JobTerms {
  readonly command: string;
  /** The user who started it. */
  readonly owner: string;
  readonly ownerSince?: string;
  readonly quorum: number;
  readonly votingTimeout: number;
  readonly runTimeout: number;
  readonly nodeTimeout?: number;
  readonly abortTimeout: number;
  readonly concurrency?: number;
  /** Nodes started a second. */
  readonly startRate?: number;
  /** Under `required`, a node that cannot return output fails. */
  readonly capture: "required" | "if_possible" | "none";
  readonly outputLimit: number;
  readonly user?: string;
  readonly dir?: string;
  /** The environment's values and the file are in a payload, never in the log. */
  readonly inputs?: { payload: string; envNames?: readonly string[]; hasFile: boolean };
  readonly selector?: string;
  readonly fromJob?: string;
  /** Of its events, if that is not its own id. */
  readonly correlationId?: string;
}

export interface Ending {
  readonly nodes: readonly string[];
  readonly status: Outcome;
  readonly reason: string;
}

export interface Details extends Omit<JobResult, "outcome"> {
  /** The node returned its output, so if none is stored there was none. */
  readonly captured?: boolean;
}

/** Deadlines are in milliseconds since the epoch. */
export type JobEvent = EventsOf<{
  /** `nodes` are asked to vote; the `excluded` are in the job but never asked. */
  JobCreated: JobTerms & {
    nodes: readonly string[];
    excluded: readonly Ending[];
    votingDeadline: number;
  };
  JobVoted:
    | { node: string; accepted: true; incarnation?: string }
    | { node: string; accepted: false; status: "nacked" | "failed"; reason: string };
  JobVotingShortened: { deadline: number };
  JobQuorumReached: { deadline: number };
  /** Logged before any of them is told to start, so that none is ever started by mistake twice. */
  JobNodesReleased: { nodes: readonly string[]; deadline: number; nextStartAt?: number };
  JobNodeStarted: { node: string };
  JobNodeFinished: { node: string; status: Outcome } & Details;
  JobNodesHalted: { nodes: readonly string[]; status: "aborted" | "timed_out"; deadline: number };
  JobNodesDropped: Ending & { cause: DropCause };
  JobStopping: { outcome: Exclude<JobOutcome, "complete"> };
  JobEnded: { status: JobOutcome };
  JobDeleted: Record<string, never>;
}>;

/** By `ORG/ID`. */
export const jobStreams = new Category<JobEvent>("job", {
  visibleTo: "readers",
  nodesOf: (event) => movesOf(event).flatMap(({ nodes }) => nodes),
});

export interface Move extends Details {
  readonly nodes: readonly string[];
  readonly status: Phase;
}

/** Which nodes an event moves to which phase. Everything that follows nodes goes by this. */
export function movesOf({ type, data }: JobEvent): readonly Move[] {
  switch (type) {
    case "JobCreated":
      return [{ nodes: data.nodes, status: "new" }, ...data.excluded];
    case "JobVoted":
      return data.accepted
        ? [{ nodes: [data.node], status: "ready" }]
        : [{ nodes: [data.node], status: data.status, reason: data.reason }];
    case "JobNodesReleased":
      return [{ nodes: data.nodes, status: "starting" }];
    case "JobNodeStarted":
      return [{ nodes: [data.node], status: "running" }];
    case "JobNodeFinished": {
      const { node, ...result } = data;
      return [{ nodes: [node], ...result }];
    }
    case "JobNodesHalted":
      return [{ nodes: data.nodes, status: "aborting" }];
    case "JobNodesDropped":
      return [data];
    default:
      return [];
  }
}
