import { MalformedMessage, type MessageBody, numberIn, textIn } from "./frames";
import { kernelsIn, readKernelOrder, readKernelReport } from "./kernel-protocol";
import type { Dialect, Load, NodeOrder, NodeReport, OutputChunk } from "./node-protocol";
import { specificationDialect } from "./specification-dialect";
import { readRunOrder, readRunReport, runsIn } from "./task-protocol";
import { isRecord } from "./text";

/**
 * Our agent's dialect: the specification's messages with more fields, plus `output`, `receipt`,
 * `answer`, `refused` and `shutdown`. Both ends skip fields that they do not know.
 */
export const MUSTER_PROTOCOL = "muster/1";

export const musterDialect: Dialect = {
  readReport(body: MessageBody): NodeReport {
    if (body.type === "run") return readRunReport(body);
    if (body.type === "kernel") return readKernelReport(body);
    const report: NodeReport =
      body.type === "output"
        ? { kind: "progress", jobId: textIn(body, "job_id", 64) }
        : specificationDialect.readReport(body);
    switch (report.kind) {
      case "status": {
        // No spread comes first on this path: V8 makes a new class for each object that adds to one.
        return {
          wantsAnswer: body.answer === true,
          ...report,
          greeting: report.greeting ?? body.greeting === true,
          load: loadIn(body),
          ...runsIn(body),
          kernels: kernelsIn(body),
        };
      }
      case "declined": {
        const { objection } = body;
        const known = objection === "not_allowed" || objection === "option";
        return known ? { ...report, objection } : report;
      }
      case "error":
        return { ...report, neverBegun: body.never_begun === true };
      case "progress":
        return { part: numberIn(body, "part"), output: chunksIn(body), ...report };
      default:
        return report;
    }
  },

  writeOrder(order: NodeOrder): MessageBody {
    switch (order.kind) {
      case "prepare":
        return {
          output_limit: order.outputLimit,
          hold: order.holdSeconds,
          ...specificationDialect.writeOrder(order),
          ...order.options,
        };
      case "start":
        return { type: "start", job_id: order.jobId, timeout: order.timeoutSeconds };
      case "abort":
        return { type: "abort", job_id: order.jobId };
      case "receipt":
        return { type: "receipt", job_id: order.jobId, part: order.part };
      case "refused":
        return { type: "refused", reason: order.reason };
      case "answer":
      case "status":
        return { type: order.kind };
      case "run":
      case "kernel":
        return { ...order, kind: undefined, type: order.kind };
    }
  },
};

/** The agent's half: the inverse of `readReport`. */
export function writeReport(report: NodeReport): MessageBody {
  const job_id = report.jobId;
  switch (report.kind) {
    case "status": {
      const {
        activity: state,
        greeting,
        wantsAnswer: answer,
        load,
        process,
        runs,
        kernels,
        closing,
      } = report;
      const type = greeting && state === "idle" ? "ready" : "heartbeat";
      return { type, job_id, state, greeting, answer, load, process, runs, kernels, closing };
    }
    case "run":
    case "kernel":
      return { ...report, kind: undefined, type: report.kind };
    case "accepted":
      return { type: "ack", job_id };
    case "declined":
      return { type: "nack", job_id, objection: report.objection, reason: report.reason };
    case "error":
      return { type: "error", job_id, reason: report.reason, never_begun: report.neverBegun };
    case "progress": {
      const { part, result } = report;
      const output = report.output?.map((chunk) => ({
        ...chunk,
        data: chunk.data.toString("base64"),
      }));
      if (!result) return { type: "output", job_id, part, output };
      const { outcome, exitCode: exit_code, signal, reason } = result;
      if (outcome === "crashed") return { type: "crashed", job_id, part, output, reason };
      const state = outcome === "succeeded" ? "OK" : outcome.toUpperCase();
      return { type: "finished", job_id, part, output, state, exit_code, signal, reason };
    }
    default:
      return { type: report.kind, job_id };
  }
}

/** The agent's half: the inverse of `writeOrder`. Nothing, for an order of a later version. */
export function readOrder(body: MessageBody): NodeOrder | undefined {
  const { type } = body;
  const jobId = textIn(body, "job_id");
  if (type === "answer" || type === "status") return { kind: type };
  if (type === "run") return readRunOrder(body);
  if (type === "kernel") return readKernelOrder(body);
  if (type === "refused") return { kind: type, reason: textIn(body, "reason") ?? "" };
  if (type === "abort") return { kind: type, jobId };
  if (jobId === undefined) return undefined;
  if (type === "receipt") return { kind: type, jobId, part: numberIn(body, "part") ?? -1 };
  if (type === "start") return { kind: type, jobId, timeoutSeconds: required(body, "timeout") };
  if (type !== "prepare") return undefined;

  const [command, user, dir, file] = ["command", "user", "dir", "file"].map((field) =>
    textIn(body, field, Infinity),
  );
  if (command === undefined) throw new MalformedMessage("prepare has no command");
  const env = isRecord(body.env)
    ? Object.fromEntries(Object.entries(body.env).map(([name, value]) => [name, String(value)]))
    : undefined;
  return {
    kind: type,
    jobId,
    command,
    options: { user, dir, env, file },
    outputLimit: required(body, "output_limit"),
    holdSeconds: required(body, "hold"),
  };
}

function required(body: MessageBody, field: string): number {
  const value = numberIn(body, field);
  if (value === undefined || value < 0) throw new MalformedMessage(`${field} is missing`);
  return value;
}

function loadIn({ load }: MessageBody): Load | undefined {
  if (!isRecord(load)) return undefined;
  const figure = (field: string, most: number): number =>
    Math.min(most, Math.max(0, numberIn(load, field) ?? 0));
  return { cpu: figure("cpu", 1), average: figure("average", 1e6), memory: figure("memory", 1) };
}

function chunksIn({ output = [] }: MessageBody): OutputChunk[] {
  if (!Array.isArray(output)) throw new MalformedMessage("output is not a list");
  return output.map((chunk: unknown) => {
    if (isRecord(chunk) && typeof chunk.data === "string" && Number.isSafeInteger(chunk.offset)) {
      const { channel } = chunk;
      if (channel === "stdout" || channel === "stderr") {
        const data = Buffer.from(chunk.data, "base64");
        return { channel, offset: required(chunk, "offset"), data };
      }
    }
    throw new MalformedMessage("a piece of output needs a channel, an offset and data");
  });
}
