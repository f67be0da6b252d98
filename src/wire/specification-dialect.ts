import { MalformedMessage, type MessageBody, numberIn, textIn } from "./frames";
import type { Dialect, JobResult, NodeActivity, NodeOrder, NodeReport } from "./node-protocol";

/**
 * The messages of the push-job specification, section 7.4. It names a node's states and replies
 * differently in 5.5, 5.6 and 7.4, in either letter case, so every one of its spellings is read.
 */
export const specificationDialect: Dialect = {
  readReport(body: MessageBody): NodeReport {
    const jobId = textIn(body, "job_id", 64);
    // The heartbeat of 7.3 has no type.
    const type = textIn(body, "type", 32)?.toLowerCase() ?? "heartbeat";
    switch (type) {
      case "ready":
        return { kind: "status", activity: "idle", greeting: true };
      case "heartbeat":
      case "status":
        return { kind: "status", jobId, activity: activityIn(body, jobId) };
      case "ack":
        return { kind: "accepted", jobId };
      case "nack":
        return { kind: "declined", jobId, objection: "busy", reason: objectionIn(body) };
      case "started":
      case "aborted":
      case "shutdown":
        return { kind: type, jobId };
      case "finished":
      case "completed":
        return { kind: "progress", jobId, result: resultIn(body) };
      case "failed":
      case "crash":
      case "crashed": {
        const outcome = type === "failed" ? "failed" : "crashed";
        return { kind: "progress", jobId, result: { outcome, reason: textIn(body, "reason") } };
      }
      case "error":
      case "start_failed":
        return { kind: "error", jobId, reason: textIn(body, "reason") ?? "the node sent an error" };
      default:
        throw new MalformedMessage(`there is no message of type "${type}"`);
    }
  },

  writeOrder(order: NodeOrder): MessageBody | undefined {
    switch (order.kind) {
      case "prepare":
        return { type: "prepare", job_id: order.jobId, command: order.command };
      case "start":
      case "abort":
        return { type: order.kind, job_id: order.jobId };
      case "status":
        return { type: "status" };
      default:
        return undefined;
    }
  },
};

/** Also reads the `job_state` of Chef's client. */
export function activityIn(body: MessageBody, jobId: string | undefined): NodeActivity {
  switch ((textIn(body, "state") ?? textIn(body, "job_state"))?.toLowerCase()) {
    case "idle":
      return "idle";
    case "ready":
      // "Ready" is idle in 5.5 and committed in 5.6.2. Only a job id tells them apart.
      return jobId === undefined ? "ready" : "committed";
    case "waiting":
    case "committed":
      return "committed";
    case "running":
    case "executing":
    case "terminating":
    case "aborting":
      return "running";
    default:
      return "unknown";
  }
}

function objectionIn(body: MessageBody): string {
  const other = textIn(body, "currently_executing", 64);
  return other ? `busy with job ${other}` : (textIn(body, "reason") ?? "busy");
}

const OUTCOMES = new Map<string | undefined, JobResult["outcome"]>([
  ["ok", "succeeded"],
  ["success", "succeeded"],
  ["failed", "failed"],
  ["aborted", "aborted"],
  ["timed_out", "timed_out"],
]);

function resultIn(body: MessageBody): JobResult {
  const outcome = ["state", "status", "result"]
    .map((field) => OUTCOMES.get(textIn(body, field)?.toLowerCase()))
    .find((found) => found !== undefined);
  if (!outcome) throw new MalformedMessage("a result's state must be OK, FAILED or ABORTED");
  return {
    outcome,
    exitCode: numberIn(body, "exit_code"),
    signal: textIn(body, "signal", 16),
    reason: textIn(body, "reason"),
  };
}
