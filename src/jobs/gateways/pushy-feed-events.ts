import { createdJob, type JobDoc } from "../../../projections/jobs";
import type { Recorded } from "../../core/events";
import type { FeedEvent } from "../../core/http/feeds";
import { type DropCause, type JobEvent, movesOf, type Outcome, type Phase } from "../domain/events";

/** The events of the feeds that Chef's server had, with its names and its spelling. */

export function stamped(event: string, time: string, fields: object = {}): FeedEvent {
  const timestamp = time.replace("T", " ").replace("Z", "000Z");
  return { event, data: { ...fields, timestamp } };
}

export function startFields(job: JobDoc): object {
  return {
    command: job.command,
    run_timeout: job.runTimeout,
    quorum: job.quorum,
    node_count: job.nodeCount,
    user: job.owner,
    capture: job.capture === "required",
    job_user: job.user,
    dir: job.dir,
    file_specified: job.inputs?.hasFile === true || undefined,
  };
}

const VOTES: Partial<Record<DropCause, string>> = {
  down: "client_died_while_voting",
  restarted: "client_died_while_voting",
  voting_timeout: "voting_timeout",
  misbehaved: "unexpected_commit",
  rehab: "down",
};

/** Translates one job's events, in order and from the first. */
export class ShippedJobEvents {
  private readonly phases = new Map<string, Phase>();

  /** @param env The job's environment, as this reader may see it. */
  constructor(private readonly env?: object) {}

  of(event: Recorded<JobEvent>): FeedEvent[] {
    const { time } = event.metadata;
    const events: FeedEvent[] = [];
    if (event.type === "JobCreated") {
      events.push(stamped("start", time, { ...startFields(createdJob(event)), env: this.env }));
    }
    if (event.type === "JobQuorumReached") events.push(stamped("quorum_succeeded", time));
    if (event.type === "JobEnded") events.push(stamped("job_complete", time, event.data));

    const cause = event.type === "JobNodesDropped" ? event.data.cause : undefined;
    for (const { nodes, status, reason } of movesOf(event)) {
      for (const node of nodes) {
        const before = this.phases.get(node);
        this.phases.set(node, status);
        const [name, shipped] = shippedMove(before, status, cause) ?? [];
        if (name) events.push(stamped(name, time, { node, status: shipped, reason }));
        if (cause === "misbehaved") events.push(stamped("rehab", time, { node }));
      }
    }
    return events;
  }
}

function shippedMove(
  before: Phase | undefined,
  after: Phase,
  cause: DropCause | undefined,
): [event: string, status?: string] | undefined {
  switch (after) {
    case "ready":
      return ["quorum_vote", "success"];
    case "running":
      return ["run_start"];
    case "new":
    case "starting":
    case "aborting":
    case "not_started":
      return undefined;
    default:
      if (before === undefined || before === "new" || before === "ready") {
        const own = after === "unavailable" ? "down" : "failure";
        return ["quorum_vote", cause ? (VOTES[cause] ?? "lost_availibility") : own];
      }
      return ["run_complete", runStatus(after, cause)];
  }
}

function runStatus(outcome: Outcome, cause: DropCause | undefined): string {
  if (cause === "start_refused" || cause === "withdrew") return "run_nacked";
  if (cause === "down" || cause === "restarted") return "client_died_while_running";
  if (outcome === "succeeded") return "success";
  return outcome === "crashed" ? "crashed" : "failure";
}
