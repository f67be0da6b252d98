import { MalformedMessage, type MessageBody, textIn } from "./frames";
import type { Dialect, NodeOrder, NodeReport, OutputChunk } from "./node-protocol";
import { activityIn } from "./specification-dialect";

/** The messages of the client that Chef shipped, in its versions 1.x and 2.x. */
export function pushyDialect(major: 1 | 2): Dialect {
  return { readReport, writeOrder: (order) => writeOrder(order, major) };
}

/** The client gives no reason, so the operator is told where to look. */
const NACK_REASON =
  "refused by the Chef client, whose log says why: it is busy, the command is not on its " +
  "whitelist, or the user or directory does not exist";

function readReport(body: MessageBody): NodeReport {
  const jobId = textIn(body, "job_id", 64);
  const type = textIn(body, "type", 32);
  switch (type) {
    case "heartbeat":
      return { kind: "status", jobId, activity: activityIn(body, jobId) };
    case "ack_commit":
      return { kind: "accepted", jobId };
    case "nack_commit":
      return { kind: "declined", jobId, objection: "busy", reason: NACK_REASON };
    case "ack_run":
      return { kind: "started", jobId };
    case "nack_run":
      return { kind: "error", jobId, reason: "the Chef client refused to start the command" };
    case "succeeded":
      return {
        kind: "progress",
        jobId,
        output: outputIn(body),
        result: { outcome: type, exitCode: 0 },
      };
    case "failed":
      return { kind: "progress", jobId, output: outputIn(body), result: { outcome: type } };
    case "aborted":
      return { kind: "aborted", jobId };
    default:
      throw new MalformedMessage(`there is no message of type "${type}"`);
  }
}

function outputIn(body: MessageBody): OutputChunk[] | undefined {
  const chunks = (["stdout", "stderr"] as const).flatMap((channel) => {
    const text = body[channel];
    return typeof text === "string" ? { channel, offset: 0, data: Buffer.from(text) } : [];
  });
  return chunks.length > 0 ? chunks : undefined;
}

function writeOrder(order: NodeOrder, major: 1 | 2): MessageBody | undefined {
  switch (order.kind) {
    case "prepare": {
      const commit = { type: "commit", job_id: order.jobId, command: order.command };
      return major === 1 ? commit : { ...commit, capture: order.outputLimit > 0, ...order.options };
    }
    case "start":
      return { type: "run", job_id: order.jobId };
    case "abort":
      return { type: "abort" };
    case "answer":
      // 1.x does not know this message, and does not need it.
      return major === 1 ? undefined : { type: "ack" };
    default:
      return undefined;
  }
}
