import { z } from "zod";
import { Refusal } from "../../core/refusal";
import { DAY_SECONDS } from "../../wire/duration";
import { JOB_ID_PATTERN } from "../../wire/names";
import { nameSchema, parsedBy, plainText, secondsSchema, selectorSchema } from "../../wire/schemas";
import type { JobRequest } from "../commands/start-job.command";
import { OUTCOMES } from "../domain/events";
import type { Quorum } from "../domain/job-creation";

const MAX_FILE_BYTES = 100_000;
const MAX_ENV_BYTES = 100_000;

/** `3` is a count. `0.8` and `"80%"` are shares. */
function parseQuorum(value: number | string): Quorum {
  const [, digits, percent] = /^(\d+(?:\.\d+)?|\.\d+) ?(%)?$/.exec(String(value).trim()) ?? [];
  const amount = Number(digits);
  if (!percent && /^\d{1,9}$/.test(digits ?? "")) return { count: amount };
  const fraction = percent ? amount / 100 : amount;
  if (fraction <= 1) return { fraction };
  throw new Error('must be a count such as 3, or a share such as 0.8 or "80%"');
}

function checkFile(file: string): string {
  const [, form, content = ""] = /^(raw|base64):(.*)$/s.exec(file) ?? [];
  if (!form) throw new Error("must start with raw: or base64:");
  const packed = form === "base64" ? content.replace(/\s/g, "") : undefined;
  if (packed !== undefined && !/^[A-Za-z0-9+/]*={0,2}$/.test(packed))
    throw new Error("is not Base64");
  if (Buffer.byteLength(packed ?? content, packed ? "base64" : "utf8") > MAX_FILE_BYTES) {
    throw new Error(`must be at most ${MAX_FILE_BYTES} bytes`);
  }
  return packed === undefined ? file : `base64:${packed}`;
}

const timeout = secondsSchema(0.1, 20 * DAY_SECONDS).optional();

/** The options of Chef's 2.x server. */
export const jobOptions = z.object({
  user: z
    .string()
    .regex(/^[^\0-\x1f:-][^\0-\x1f:]{0,254}$/, "must be the name of an account")
    .optional(),
  dir: plainText(4096).min(1).optional(),
  env: z
    .record(
      z.string().regex(/^[^=\0]{1,255}$/, "is not a variable's name"),
      plainText(MAX_ENV_BYTES),
    )
    .refine((env) => Object.keys(env).length <= 256, "must have at most 256 variables")
    .refine(
      (env) => Buffer.byteLength(JSON.stringify(env)) <= MAX_ENV_BYTES,
      `must be at most ${MAX_ENV_BYTES} bytes in all`,
    )
    .optional(),
  file: z.string().transform(parsedBy(checkFile)).optional(),
  capture_output: z.boolean().optional(),
});

export const newJob = z.strictObject({
  command: plainText(32_768).refine((command) => command.trim() !== "", "must not be empty"),
  nodes: z.array(nameSchema).min(1, "must name at least one node").optional(),
  selector: selectorSchema.optional(),
  from_job: z.string().regex(JOB_ID_PATTERN, "must be a job's id").optional(),
  from_statuses: z.array(z.enum(OUTCOMES)).min(1).optional(),
  quorum: z.union([z.number(), z.string()]).transform(parsedBy(parseQuorum)).optional(),
  voting_timeout: timeout,
  run_timeout: timeout,
  node_timeout: timeout,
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
