import { z } from "zod";
import { plainText, variableName } from "../../wire/schemas";
import { MAX_SLOTS } from "../../wire/task-protocol";
import { isRecord } from "../../wire/text";

/** Pilot's description format, version 2. An unknown key is an error everywhere in it. */

export const MAX_TASKS = 200_000;
export const MAX_EDGES = 1_000_000;
export const MAX_TASK_BYTES = 128 * 1024;
const MAX_NESTING = 32;

export const SOFTWARE_ITEM = /^([^\s<>=!,]+)(?:\s*(<=|>=|==|!=|<|>)\s*([^\s<>=!,]+))?$/;

const version = z.literal(2, { error: "must be 2" });
const figure = z.int().min(0).optional();
const pattern = plainText(255).optional();
const remote = plainText(2048).min(1);
const taskId = z.string().regex(/^[\w-]{1,64}$/, "must be up to 64 letters, digits, _ and -");

function depthWithin(value: unknown, levels: number): boolean {
  if (typeof value !== "object" || value === null) return true;
  return levels > 0 && Object.values(value).every((inner) => depthWithin(inner, levels - 1));
}

const userData = z
  .custom<Record<string, unknown>>(isRecord, "must be an object")
  .refine((value) => depthWithin(value, MAX_NESTING), {
    error: `must be nested at most ${MAX_NESTING} deep`,
    abort: true,
  })
  .optional();

const requirements = z.strictObject({
  hostname: z.array(plainText(255)).min(1).max(10_000).optional(),
  lrms: pattern,
  queue: pattern,
  fork: z.boolean().optional(),
  os_name: pattern,
  os_release: pattern,
  os_version: pattern,
  platform: pattern,
  cpu_instruction_set: pattern,
  smp_size: figure,
  ram_size: figure,
  virtual_size: figure,
  cpu_hz: figure,
  software: plainText(4096)
    .refine(
      (list) => list.split(",").every((item) => SOFTWARE_ITEM.test(item.trim())),
      "must be names, or `name >= version`, with commas between",
    )
    .optional(),
});

/** What a job sets for all of its tasks, and a task for itself. */
const shared = {
  version,
  description: z.string().max(10_000).optional(),
  meta: userData,
  default_storage_base: remote.optional(),
  max_transfer_attempts: z.int().min(1).max(100).optional(),
  requirements: requirements.optional(),
};

const fileMap = z
  .record(plainText(1024).min(1), remote)
  .refine((files) => Object.keys(files).length <= 1000, "must have at most 1000 entries")
  .optional();

const NO_MPI =
  "multi-node MPI is not supported; ask for `count` slots on one node, and run mpirun yourself";

export const taskSchema = z
  .strictObject({
    ...shared,
    executable: plainText(4096).min(1),
    arguments: z.array(plainText(MAX_TASK_BYTES)).optional(),
    environment: z.record(variableName, plainText(MAX_TASK_BYTES)).optional(),
    input_files: fileMap,
    output_files: fileMap,
    stdin: remote.optional(),
    stdout: remote.optional(),
    stderr: remote.optional(),
    max_success_code: figure,
    count: z.int().min(1).max(MAX_SLOTS).optional(),
    jobtype: z
      .enum(["single", "openmp"], {
        error: ({ input }) =>
          input === "mpi" || input === "hybrid" ? NO_MPI : "must be single or openmp",
      })
      .optional(),
    nodes: z.literal(1, { error: NO_MPI }).optional(),
    ppn: z.never({ error: NO_MPI }).optional(),
    extensions: userData,
  })
  .refine(
    (task) => Buffer.byteLength(JSON.stringify(task)) <= MAX_TASK_BYTES,
    `must be at most ${MAX_TASK_BYTES} bytes`,
  );

export const entrySchema = z.strictObject({
  id: taskId,
  description: shared.description,
  meta: userData,
  children: z.array(z.string().max(64)).optional(),
  filename: z.string().max(4096).optional(),
  definition: taskSchema.optional(),
});

/** Its entries are checked one by one, so that an error can name the task. */
export const jobSchema = z.strictObject({
  ...shared,
  tasks: z.custom<unknown[]>(
    (tasks) => Array.isArray(tasks) && tasks.length > 0 && tasks.length <= MAX_TASKS,
    `must be a list of 1 to ${MAX_TASKS} tasks`,
  ),
  groups: z.array(z.array(z.string().max(64)).min(2)).optional(),
});

export type Requirements = z.output<typeof requirements>;
export type TaskDescription = z.output<typeof taskSchema>;
export type TaskEntry = z.output<typeof entrySchema>;
export type JobDescription = Omit<z.output<typeof jobSchema>, "tasks"> & { tasks: TaskEntry[] };

/** A job's description without its tasks, as those need it. */
export type JobDefaults = Omit<JobDescription, "tasks">;
