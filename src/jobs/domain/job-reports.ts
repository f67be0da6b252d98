import type { JobResult, NodeReport } from "../../wire/node-protocol";
import type { Details, DropCause, JobEvent, Loss, OpenPhase, Outcome } from "./events";
import type { JobState } from "./job-state";

/** What a node's report means for its job. A repeat, or news of a finished node, means nothing. */
export function onReport(
  state: JobState,
  node: string,
  report: NodeReport,
  incarnation?: string,
): JobEvent[] {
  const phase = state.open.get(node)?.phase;
  if (!phase) return [];
  const released = phase !== "new" && phase !== "ready";

  switch (report.kind) {
    case "accepted":
      if (phase !== "new") return [];
      return [{ type: "JobVoted", data: { node, accepted: true, incarnation } }];
    case "declined": {
      const status = report.objection === "option" ? "failed" : "nacked";
      if (phase === "new") return votedNo(node, status, report.reason);
      // It was asked again, after it had let go of the job while the server was away.
      const waiting = phase === "ready" || phase === "starting";
      return waiting ? drop(node, status, report.reason, "withdrew") : [];
    }
    case "started":
      if (!released) return onLoss(state, node, "misbehaved");
      return phase === "starting" ? [{ type: "JobNodeStarted", data: { node } }] : [];
    case "error":
      if (phase === "new") return votedNo(node, "nacked", report.reason);
      return phase === "starting" ? drop(node, "failed", report.reason, "start_refused") : [];
    case "progress":
      if (!report.result) return [];
      if (!released) return onLoss(state, node, "misbehaved");
      return finish(state, node, { captured: report.output && true, ...report.result });
    case "aborted":
      if (!released) return drop(node, "unavailable", "it let go of the job", "withdrew");
      return phase === "aborting"
        ? finish(state, node, { outcome: "aborted" })
        : finish(state, node, { outcome: "crashed", reason: "the node gave the command up" });
    default:
      return [];
  }
}

export function onLoss(state: JobState, node: string, loss: Loss): JobEvent[] {
  const phase = state.open.get(node)?.phase;
  if (!phase) return [];
  if (phase === "aborting" && loss === "result_lost") {
    return finish(state, node, { outcome: "aborted" });
  }
  const [status, reason] = lossOutcome(phase, loss);
  return drop(node, status, reason, loss);
}

/** Section 5.3.6. */
function lossOutcome(phase: OpenPhase, loss: Loss): [Outcome, string] {
  const started = phase !== "new" && phase !== "ready";
  const status = started ? "crashed" : "unavailable";
  switch (loss) {
    case "down":
      return [status, started ? "crashed while executing" : "down"];
    case "restarted":
      return [status, started ? "crashed while executing: the agent restarted" : "restarted"];
    case "misbehaved":
      return [started ? "crashed" : "failed", "it sent a message that does not fit the job"];
    case "result_lost":
      return [status, started ? "it is idle, but its result never came" : "it forgot the job"];
    case "restored":
      return [status, "the log was restored from a backup, so it may have run the command already"];
    case "rehab":
      return [status, "in rehab: it has not confirmed that it is idle"];
  }
}

function finish(
  state: JobState,
  node: string,
  { outcome, ...details }: JobResult & Details,
): JobEvent[] {
  // A command that ended by itself keeps its own result, even if the abort was already on its way.
  const status = outcome === "aborted" ? (state.halting.get(node)?.status ?? outcome) : outcome;
  return [{ type: "JobNodeFinished", data: { node, status, ...details } }];
}

function votedNo(node: string, status: "nacked" | "failed", reason: string): JobEvent[] {
  return [{ type: "JobVoted", data: { node, accepted: false, status, reason } }];
}

function drop(node: string, status: Outcome, reason: string, cause: DropCause): JobEvent[] {
  return [{ type: "JobNodesDropped", data: { nodes: [node], status, reason, cause } }];
}
