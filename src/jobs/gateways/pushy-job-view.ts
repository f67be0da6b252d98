import { Injectable } from "@nestjs/common";
import { QueryBus } from "@nestjs/cqrs";
import type { JobNodeDoc, NodeStatus } from "../../../projections/job-nodes";
import type { JobDoc } from "../../../projections/jobs";
import type { Caller } from "../../core/caller";
import { everyItem } from "../../core/page";
import { httpDate } from "../../wire/frames";
import { controls } from "../domain/job";
import { GetJobInputs } from "../queries/get-job-inputs.query";
import { ListJobNodes } from "../queries/list-job-nodes.query";

export type Wording = "shipped" | "specification";

const RENAMED: Record<Wording, Partial<Record<NodeStatus, string>>> = {
  shipped: { not_started: "was_ready" },
  specification: { succeeded: "complete", timed_out: "aborted" },
};

const HIDDEN = "(hidden)";

/** A job as the push-job routes show it. */
@Injectable()
export class PushyJobView {
  constructor(private readonly queries: QueryBus) {}

  async withNodes(job: JobDoc, caller: Caller, wording: Wording, includeFile = false) {
    const parts = await everyItem((after) =>
      this.queries.execute(new ListJobNodes(job.org, job.id, { limit: 10_000, after })),
    );
    // knife counts even an empty list as a failure, so only statuses in use appear.
    const nodes: Record<string, string[]> = {};
    for (const { node, status } of parts)
      (nodes[RENAMED[wording][status] ?? status] ??= []).push(node);
    return {
      ...(await this.withoutNodes(job, caller, includeFile)),
      nodes,
      reasons: byNode(parts, ({ reason }) => reason),
      exit_codes: wording === "shipped" ? undefined : byNode(parts, ({ exitCode }) => exitCode),
    };
  }

  async withoutNodes(job: JobDoc, caller: Caller, includeFile = false) {
    const { envNames, hasFile = false } = job.inputs ?? {};
    const showFile = includeFile && hasFile;
    // The values may be secrets, which readers of the job have no claim to.
    const wanted = controls(caller, job) && (showFile || envNames?.length);
    const { env = envNames && Object.fromEntries(envNames.map((name) => [name, HIDDEN])), file } =
      (wanted ? await this.queries.execute(new GetJobInputs(job)) : undefined) ?? {};
    return {
      id: job.id,
      command: job.command,
      status: job.status,
      run_timeout: job.runTimeout,
      created_at: httpDate(job.createdAt),
      updated_at: httpDate(job.updatedAt),
      user: job.user,
      dir: job.dir,
      env,
      capture_output: job.capture === "required" || undefined,
      ...(showFile && file !== undefined ? { file } : { file_specified: hasFile || undefined }),
    };
  }
}

function byNode<Value>(
  parts: readonly JobNodeDoc[],
  valueOf: (part: JobNodeDoc) => Value | undefined,
): Record<string, Value> | undefined {
  const entries = parts.flatMap((part) => {
    const value = valueOf(part);
    return value === undefined ? [] : [[part.node, value] as const];
  });
  return entries.length > 0 ? Object.fromEntries(entries) : undefined;
}
