import {
  isOpen,
  type JobEvent,
  type JobOutcome,
  type JobTerms,
  movesOf,
  type OpenPhase,
} from "./events";

export interface OpenNode {
  phase: OpenPhase;
  /** Of the process that agreed to the job. Any other has never heard of it. */
  incarnation?: string;
}

/** A finished node is forgotten. The sets keep their order of arrival, which is deadline order. */
export interface JobState {
  terms?: JobTerms;
  stage: "absent" | "voting" | "running" | "ended" | "deleted";
  stopping?: Exclude<JobOutcome, "complete">;
  open: Map<string, OpenNode>;
  undecided: Set<string>;
  ready: Set<string>;
  /** Starting or running, each with its deadline. */
  active: Map<string, number>;
  halting: Map<string, { status: "aborted" | "timed_out"; deadline: number }>;
  votingDeadline: number;
  runDeadline: number;
  nextStartAt: number;
  anyTimedOut: boolean;
}

export function initialJobState(): JobState {
  return {
    stage: "absent",
    open: new Map(),
    undecided: new Set(),
    ready: new Set(),
    active: new Map(),
    halting: new Map(),
    votingDeadline: Infinity,
    runDeadline: Infinity,
    nextStartAt: 0,
    anyTimedOut: false,
  };
}

export function evolveJob(state: JobState, event: JobEvent): JobState {
  for (const { nodes, status } of movesOf(event)) {
    if (status === "timed_out") state.anyTimedOut = true;
    for (const name of nodes) {
      state.undecided.delete(name);
      state.ready.delete(name);
      if (status !== "running") state.active.delete(name);
      state.halting.delete(name);
      const incarnation = state.open.get(name)?.incarnation;
      if (isOpen(status)) state.open.set(name, { phase: status, incarnation });
      else state.open.delete(name);
    }
  }

  const { type, data } = event;
  switch (type) {
    case "JobCreated": {
      const { nodes, excluded: _, votingDeadline, ...terms } = data;
      return { ...state, stage: "voting", terms, votingDeadline, undecided: new Set(nodes) };
    }
    case "JobVoted":
      if (data.accepted) {
        state.ready.add(data.node);
        state.open.set(data.node, { phase: "ready", incarnation: data.incarnation });
      }
      return state;
    case "JobVotingShortened":
      return { ...state, votingDeadline: data.deadline };
    case "JobQuorumReached":
      return { ...state, stage: "running", runDeadline: data.deadline };
    case "JobNodesReleased":
      for (const name of data.nodes) state.active.set(name, data.deadline);
      return { ...state, nextStartAt: data.nextStartAt ?? 0 };
    case "JobNodesHalted": {
      const halt = { status: data.status, deadline: data.deadline };
      for (const name of data.nodes) state.halting.set(name, halt);
      return state;
    }
    case "JobStopping":
      return { ...state, stopping: data.outcome };
    case "JobEnded":
      return { ...state, stage: "ended" };
    case "JobDeleted":
      return { ...state, stage: "deleted" };
    default:
      return state;
  }
}

/** The job's terms, while it is voting or running. */
export function termsIfOpen({ stage, terms }: JobState): JobTerms | undefined {
  return stage === "voting" || stage === "running" ? terms : undefined;
}
