import fs from "node:fs";
import path from "node:path";
import { readYaml } from "../config/files";
import { filesIn } from "../client/transfers";
import { isRecord } from "../wire/text";

type Json = Record<string, unknown>;

const MAX_FILE_BYTES = 64 * 1024 * 1024;

export interface WorkflowFile {
  readonly definition: Json;
  /** Local files, by the reference that tasks know them by. */
  readonly uploads: ReadonlyMap<string, string>;
}

/** Reads a description in JSON or YAML. Whatever is not plainly a matter of local files is left to the server to check. */
export async function readWorkflowFile(file: string): Promise<WorkflowFile> {
  const read = await readYaml(file, MAX_FILE_BYTES);
  const definition = isRecord(read) && isRecord(read.definition) ? read.definition : read;
  if (!isRecord(definition))
    throw new Error(`Cannot read ${file}: it must hold a job, with version and tasks`);
  const folder = path.dirname(file);
  const entries = Array.isArray(definition.tasks) ? definition.tasks.filter(isRecord) : [];
  for (const entry of entries) {
    if (typeof entry.filename === "string")
      entry.definition ??= await readYaml(path.resolve(folder, entry.filename));
    tidy(entry);
  }
  const ownBase = definition.default_storage_base === undefined;
  return { definition, uploads: ownBase ? await localInputs(entries, folder) : new Map() };
}

/** YAML makes numbers of what people mean as text, and `version` is tedious to repeat. */
function tidy(entry: Json): void {
  const text = (value: unknown): unknown =>
    Number.isSafeInteger(value) || typeof value === "boolean" ? String(value) : value;
  entry.id = text(entry.id);
  if (Array.isArray(entry.children)) entry.children = entry.children.map(text);
  const task = entry.definition;
  if (!isRecord(task)) return;
  task.version ??= 2;
  task.executable = text(task.executable);
  if (Array.isArray(task.arguments)) task.arguments = task.arguments.map(text);
  if (isRecord(task.environment)) {
    task.environment = Object.fromEntries(
      Object.entries(task.environment).map(([name, value]) => [name, text(value)]),
    );
  }
}

function referencesOf(
  { id, definition: task }: Json,
  streams: string[],
  map: string,
): [key: string, reference: string][] {
  if (!isRecord(task) || task.default_storage_base !== undefined) return [];
  const files = isRecord(task[map])
    ? Object.entries(task[map]).map(([name, to]) => [`${map}.${name}`, to])
    : [];
  return [...streams.map((key) => [key, task[key]]), ...files].flatMap<[string, string]>(
    ([key, reference]) =>
      typeof reference === "string" && !/^(\/|[a-z][a-z0-9+.-]*:)/i.test(reference)
        ? [
            [
              String(key),
              path.posix.normalize(reference.replaceAll("{taskid}", String(id))).replace(/\/$/, ""),
            ],
          ]
        : [],
  );
}

/** The relative inputs that no task writes. A stale local copy of an output is never uploaded. */
async function localInputs(entries: readonly Json[], folder: string): Promise<Map<string, string>> {
  const outputs = new Set(
    entries.flatMap((entry) =>
      referencesOf(entry, ["stdout", "stderr"], "output_files").map(([, it]) => it),
    ),
  );
  const holdOutputs = new Set([...outputs].flatMap(ancestors));
  const uploads = new Map<string, string>();
  const seen = new Set<string>();
  for (const entry of entries) {
    for (const [key, reference] of referencesOf(entry, ["stdin"], "input_files")) {
      const written =
        [reference, ...ancestors(reference)].some((it) => outputs.has(it)) ||
        holdOutputs.has(reference);
      if (written || seen.has(reference) || /\{(jobid|lrms\w*|queue)\}/.test(reference)) continue;
      seen.add(reference);
      const local = path.resolve(folder, reference);
      const stats = fs.statSync(local, { throwIfNoEntry: false });
      if (!stats)
        throw new Error(
          `Task ${String(entry.id)}: ${key}: there is no ${local}, and no task writes it.`,
        );
      for (const name of stats.isDirectory() ? await filesIn(local) : [""]) {
        uploads.set(path.posix.join(reference, name), path.join(local, name));
      }
    }
  }
  return uploads;
}

function ancestors(reference: string): string[] {
  const parts = reference.split("/");
  return parts.slice(1).map((_, depth) => parts.slice(0, depth + 1).join("/"));
}
