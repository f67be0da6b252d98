import { z } from "zod";
import { Refusal } from "../../core/refusal";
import { JOB_ID_PATTERN } from "../../wire/names";
import { nameSchema, selectorSchema, shareSchema } from "../../wire/schemas";
import { commandSchema, jobOptions, timeoutSchema } from "../commands/job-options";
import type { JobRequest } from "../commands/start-job.command";
import { OUTCOMES } from "../domain/events";

export const newJob = z.strictObject({
  command: commandSchema,
  nodes: z.array(nameSchema).min(1, "must name at least one node").optional(),
  selector: selectorSchema.optional(),
  from_job: z.string().regex(JOB_ID_PATTERN, "must be a job's id").optional(),
  from_statuses: z.array(z.enum(OUTCOMES)).min(1).optional(),
  quorum: shareSchema.optional(),
  voting_timeout: timeoutSchema,
  run_timeout: timeoutSchema,
  node_timeout: timeoutSchema,
  concurrency: z.int().min(1).optional(),
  start_rate: z.number().min(0.0001).max(1_000_000).optional(),
  ...jobOptions.shape,
});

export type NewJob = z.output<typeof newJob>;
export type NewJobBody = z.input<typeof newJob>;

/** @param capture What to do if the request does not say whether it wants output. */
export function jobRequest(body: NewJob, capture: JobRequest["capture"]): JobRequest {
  const { command, quorum, concurrency, user, dir, env, file, capture_output: wanted } = body;
  return {
    command,
    on: nodesOf(body),
    quorum,
    concurrency,
    startRate: body.start_rate,
    votingTimeout: body.voting_timeout,
    runTimeout: body.run_timeout,
    nodeTimeout: body.node_timeout,
    capture: wanted === undefined ? capture : wanted ? "required" : "none",
    user,
    dir,
    env,
    file,
  };
}

function nodesOf({ nodes, selector, from_job, from_statuses }: NewJob): JobRequest["on"] {
  const ways: JobRequest["on"][] = [];
  if (nodes) ways.push({ names: nodes });
  if (selector !== undefined) ways.push({ selector });
  if (from_job) ways.push({ fromJob: from_job, statuses: from_statuses });
  const [only, another] = ways;
  if (!only || another) {
    throw new Refusal("invalid", "Invalid request: give one of nodes, selector and from_job.");
  }
  if (from_statuses && !from_job) {
    throw new Refusal("invalid", "Invalid request: from_statuses needs from_job.");
  }
  return only;
}
