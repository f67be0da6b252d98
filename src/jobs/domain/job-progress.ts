import type { JobEvent, JobTerms } from "./events";
import { type JobState, termsIfOpen } from "./job-state";

/**
 * Once a quorum is out of reach, votes still under way get this long. They change nothing, but
 * they tell the operator which nodes would have run.
 */
const LAST_VOTES_MS = 2000;

/** At a high start rate, nodes are released in groups this far apart. */
const RELEASE_STEP_MS = 100;

const STOP_REASONS = {
  quorum_failed: "the quorum was not reached",
  timed_out: "the job timed out first",
  aborted: "the job was aborted first",
};

/** The job's state machine (5.6.3), one step at a time. */
export function advanceJob(state: JobState, now: number): JobEvent[] {
  const terms = termsIfOpen(state);
  if (!terms) return [];
  if (state.stopping) return stop(state, state.stopping, terms, now);
  if (state.stage === "voting") return countVotes(state, terms, now);
  if (state.open.size > 0) return release(state, terms, now);
  // A node enforces the deadline too, and its report can come before the server's own timer.
  const timedOut = state.anyTimedOut && now >= state.runDeadline;
  return [{ type: "JobEnded", data: { status: timedOut ? "timed_out" : "complete" } }];
}

function countVotes(state: JobState, terms: JobTerms, now: number): JobEvent[] {
  const { ready, undecided, votingDeadline } = state;
  if (ready.size >= terms.quorum) {
    return [{ type: "JobQuorumReached", data: { deadline: now + terms.runTimeout * 1000 } }];
  }
  if (undecided.size === 0) return [{ type: "JobStopping", data: { outcome: "quorum_failed" } }];
  const deadline = now + LAST_VOTES_MS;
  const hopeless = ready.size + undecided.size < terms.quorum;
  return hopeless && deadline < votingDeadline
    ? [{ type: "JobVotingShortened", data: { deadline } }]
    : [];
}

function release(state: JobState, terms: JobTerms, now: number): JobEvent[] {
  const { startRate, nodeTimeout = Infinity } = terms;
  if (now < state.nextStartAt || now >= state.runDeadline) return [];
  const step = startRate ? Math.max(1, Math.floor((startRate * RELEASE_STEP_MS) / 1000)) : Infinity;
  const count = Math.min(startable(state, terms), step);
  if (count === 0) return [];

  const nodes: string[] = [];
  for (const name of state.ready) if (nodes.push(name) === count) break;
  const deadline = Math.min(state.runDeadline, now + nodeTimeout * 1000);
  const nextStartAt = startRate ? now + Math.ceil((count * 1000) / startRate) : undefined;
  return [{ type: "JobNodesReleased", data: { nodes, deadline, nextStartAt } }];
}

function startable({ ready, active, halting }: JobState, { concurrency }: JobTerms): number {
  return Math.min(ready.size, (concurrency ?? Infinity) - active.size - halting.size);
}

/** Section 5.3.7. */
function stop(
  state: JobState,
  outcome: keyof typeof STOP_REASONS,
  terms: JobTerms,
  now: number,
): JobEvent[] {
  if (state.ready.size + state.undecided.size > 0) {
    const nodes = [...state.ready, ...state.undecided];
    const reason = STOP_REASONS[outcome];
    return [
      {
        type: "JobNodesDropped",
        data: { nodes, status: "not_started", reason, cause: "job_over" },
      },
    ];
  }
  if (state.active.size > 0) {
    return halt(
      [...state.active.keys()],
      outcome === "aborted" ? outcome : "timed_out",
      terms,
      now,
    );
  }
  return state.open.size === 0 ? [{ type: "JobEnded", data: { status: outcome } }] : [];
}

function halt(
  nodes: string[],
  status: "aborted" | "timed_out",
  terms: JobTerms,
  now: number,
): JobEvent[] {
  const deadline = now + terms.abortTimeout * 1000;
  return nodes.length > 0 ? [{ type: "JobNodesHalted", data: { nodes, status, deadline } }] : [];
}

export function jobDeadline(state: JobState): number | undefined {
  const terms = termsIfOpen(state);
  if (!terms) return undefined;
  const [firstActive = Infinity] = state.active.values();
  const [firstHalting] = state.halting.values();
  const waitsForRate = state.stage === "running" && startable(state, terms) > 0;
  const next = Math.min(
    state.undecided.size > 0 ? state.votingDeadline : Infinity,
    state.stopping ? Infinity : state.runDeadline,
    waitsForRate ? state.nextStartAt : Infinity,
    firstActive,
    firstHalting?.deadline ?? Infinity,
  );
  return next === Infinity ? undefined : next;
}

/** The voting, run, per-node and aborting timeouts (5.6.1). */
export function expireJob(state: JobState, now: number): JobEvent[] {
  const terms = termsIfOpen(state);
  if (!terms) return [];
  const events: JobEvent[] = [];
  if (state.undecided.size > 0 && now >= state.votingDeadline) {
    const silent = { status: "unavailable", reason: "it did not answer" } as const;
    const nodes = [...state.undecided];
    events.push({ type: "JobNodesDropped", data: { ...silent, nodes, cause: "voting_timeout" } });
  }
  if (!state.stopping && now >= state.runDeadline) {
    events.push({ type: "JobStopping", data: { outcome: "timed_out" } });
  }
  events.push(
    ...halt(
      due(state.active, (deadline) => deadline <= now),
      "timed_out",
      terms,
      now,
    ),
  );

  const unconfirmed = due(state.halting, ({ deadline }) => deadline <= now);
  for (const status of ["aborted", "timed_out"] as const) {
    const nodes = unconfirmed.filter((name) => state.halting.get(name)?.status === status);
    if (nodes.length === 0) continue;
    const reason = "it did not confirm the abort, so the command may still be running";
    events.push({
      type: "JobNodesDropped",
      data: { nodes, status, reason, cause: "abort_timeout" },
    });
  }
  return events;
}

function due<Entry>(inOrder: Map<string, Entry>, isDue: (entry: Entry) => boolean): string[] {
  const names: string[] = [];
  for (const [name, entry] of inOrder) {
    if (!isDue(entry)) break;
    names.push(name);
  }
  return names;
}
