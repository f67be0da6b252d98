import { z } from "zod";
import { MAX_BODY_BYTES } from "../../core/http/body";
import { Refusal } from "../../core/refusal";
import { DAY_SECONDS } from "../../wire/duration";
import type { RunRequest } from "../../wire/kernel-protocol";
import { plainText, selectorSchema, sizeSchema } from "../../wire/schemas";
import { parseSelector } from "../../wire/selector";
import { MAX_SLOTS } from "../../wire/task-protocol";
import { isRecord } from "../../wire/text";
import type { KernelRequest } from "../commands/start-kernel.command";
import { KERNEL_NAME_PATTERN } from "../domain/events";

const MAX_ENV_BYTES = 100_000;

/** The Python client sends null for whatever it was not given. */
const withoutNulls = <Schema extends z.ZodType>(schema: Schema) =>
  z.preprocess(
    (value) =>
      isRecord(value)
        ? Object.fromEntries(Object.entries(value).filter(([, it]) => it !== null))
        : value,
    schema,
  );

const name = z
  .string()
  .regex(
    KERNEL_NAME_PATTERN,
    "must be 4 to 64 letters, digits and _, with . and - away from the ends",
  );
const image = plainText(255).min(1);
const group = plainText(64).min(1);
const command = plainText(32_768).min(1);
const env = z
  .record(
    z.string().regex(/^[A-Za-z_]\w{0,254}$/, "is not a variable's name"),
    plainText(MAX_ENV_BYTES),
  )
  .refine(
    (all) => JSON.stringify(all).length <= MAX_ENV_BYTES,
    `must be at most ${MAX_ENV_BYTES} characters in all`,
  )
  .default({});
const cpus = z.coerce.number().positive().max(MAX_SLOTS).transform(Math.ceil);

export const newKernel = z.strictObject({
  name: name.optional(),
  image,
  selector: z.string().max(4096).pipe(selectorSchema).optional(),
  slots: z.int().min(1).max(MAX_SLOTS).default(1),
  memory: sizeSchema.optional(),
  env,
  command: command.optional(),
  group: group.default("default"),
  tag: plainText(64).optional(),
});

const config = z.object({
  environ: env,
  mounts: z.array(z.unknown()).max(0, "must be empty: Muster has no virtual folders").optional(),
  clusterSize: z.literal(1, "must be 1: a kernel has one node").optional(),
  resources: withoutNulls(
    z
      .object({ cpu: cpus.optional(), mem: sizeSchema.optional() })
      .catchall(z.coerce.number().max(0, "is not a resource here")),
  ).optional(),
  scalingGroup: z.string().max(4096).optional(),
  scaling_group: z.string().max(4096).optional(),
});

export const creation = withoutNulls(
  z.object({
    clientSessionToken: name,
    image: image.optional(),
    lang: image.optional(),
    type: z.enum(["interactive", "batch"]).default("interactive"),
    startupCommand: z.string().optional(),
    enqueueOnly: z.boolean().default(false),
    maxWaitSeconds: z.number().min(0).max(DAY_SECONDS).default(0),
    reuseIfExists: z.boolean().default(true),
    tag: plainText(64).optional(),
    group: group.optional(),
    group_name: group.optional(),
    owner_access_key: z.string().optional(),
    config: withoutNulls(config).prefault({}),
  }),
);

export function kernelRequest(body: z.output<typeof creation>): KernelRequest {
  const { config, type } = body;
  const image = body.image ?? body.lang;
  if (image === undefined) throw new Refusal("invalid", "Invalid request: image: is required.");
  // For an interactive session, the Python client sends a sentence of its help here.
  const { data: startup } = command.safeParse(body.startupCommand);
  if (type === "batch" && !startup)
    throw new Refusal("invalid", "Invalid request: a batch session needs a startupCommand.");
  const selector = config.scalingGroup ?? config.scaling_group ?? "default";
  if (selector !== "default") parseSelector(selector);
  return {
    name: body.clientSessionToken,
    image,
    selector: selector === "default" ? undefined : selector,
    slots: config.resources?.cpu ?? 1,
    memory: config.resources?.mem,
    env: config.environ,
    command: type === "batch" ? startup : undefined,
    group: body.group ?? body.group_name ?? "default",
    tag: body.tag,
  };
}

export const ofOwner = z.object({ owner_access_key: z.string().max(64).optional() });
export type OfOwner = z.output<typeof ofOwner>;

const step = plainText(32_768).nullish();

export const runBody = withoutNulls(
  z.object({
    mode: z.enum(["query", "batch", "continue", "input", "complete"]),
    code: z.string().max(MAX_BODY_BYTES).default(""),
    runId: plainText(128).optional(),
    options: z.object({ clean: step, build: step, exec: step }).default({}),
  }),
);

export type RunBody = z.output<typeof runBody>;

export function runRequest({ mode, code, options }: RunBody): RunRequest {
  if (mode === "query") return { mode, code };
  if (mode === "batch") return { mode, steps: options };
  throw new Refusal("invalid", "A run starts with mode query or batch.");
}

const side = z.int().min(1).max(10_000);

export const terminalMessage = z.discriminatedUnion("type", [
  z.object({ type: z.literal("stdin"), chars: z.string() }),
  z.object({ type: z.literal("resize"), rows: side, cols: side }),
  z.object({ type: z.literal("ping") }),
  z.object({ type: z.literal("restart") }),
]);
