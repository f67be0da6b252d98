import fs from "node:fs";
import path from "node:path";
import { filesIn } from "../client/transfers";
import { readYaml } from "../config/files";
import { decodePath } from "../wire/paths";
import { isRecord } from "../wire/text";

type Json = Record<string, unknown>;

const MAX_FILE_BYTES = 64 * 1024 * 1024;

/** Where YAML would make `007` or `3.0` a number, although what was typed is meant. */
const TEXT =
  /^(id|children|groups|description|executable|arguments|environment|std(in|out|err)|(in|out)put_files|hostname|queue|os_\w+)$/;
const isText = (keys: readonly string[]): boolean =>
  keys.some((key) => TEXT.test(key)) && !keys.includes("meta") && !keys.includes("extensions");

export interface WorkflowFile {
  readonly definition: Json;
  /** Local files, by the path that tasks know them by. */
  readonly uploads: ReadonlyMap<string, string>;
}

interface Reference {
  readonly task: string;
  readonly key: string;
  /** Relative to the description's folder, without a final slash. */
  readonly path: string;
  readonly directory: boolean;
}

/** Reads a description in JSON or YAML. Whatever is not a matter of local files is the server's to check. */
export async function readWorkflowFile(file: string): Promise<WorkflowFile> {
  const read = await readYaml(file, MAX_FILE_BYTES, isText);
  const definition = isRecord(read) && isRecord(read.definition) ? read.definition : read;
  if (!isRecord(definition))
    throw new Error(`Cannot read ${file}: it must hold a job, with version and tasks`);
  const folder = path.dirname(file);
  const entries = Array.isArray(definition.tasks) ? definition.tasks.filter(isRecord) : [];
  for (const entry of entries) {
    if (typeof entry.filename === "string")
      entry.definition ??= await readYaml(path.resolve(folder, entry.filename), undefined, isText);
    if (isRecord(entry.definition)) entry.definition.version ??= 2;
  }
  const ownBase = definition.default_storage_base === undefined;
  return { definition, uploads: ownBase ? await localInputs(entries, folder) : new Map() };
}

const refuse = ({ task, key }: Pick<Reference, "task" | "key">, why: string): Error =>
  new Error(`Task ${task}: ${key}: ${why}.`);

function referencesOf({ id, definition }: Json, streams: string[], map: string): Reference[] {
  if (!isRecord(definition) || definition.default_storage_base !== undefined) return [];
  const task = String(id);
  const files = Object.entries(isRecord(definition[map]) ? definition[map] : {});
  const all = [
    ...streams.map((key) => ({ key, given: definition[key] })),
    ...files.map(([name, given]) => ({ key: `${map}.${name}`, given })),
  ];
  return all.flatMap(({ key, given }) => {
    if (typeof given !== "string" || /^(\/|[a-z][a-z0-9+.-]*:)/i.test(given)) return [];
    const normal = path.posix.normalize(decodePath(given.replaceAll("{taskid}", task)));
    // It would be shared with every other submission.
    if (/^\.\.(\/|$)/.test(normal))
      throw refuse(
        { task, key },
        `${given} lies outside the description's folder; put a link to it there`,
      );
    const directory = /(^|\/)\.?$/.test(given) || key.endsWith("/");
    return { task, key, path: normal.replace(/\/$/, ""), directory };
  });
}

/** The relative inputs that no other task writes. A stale copy of an output is never uploaded. */
async function localInputs(entries: readonly Json[], folder: string): Promise<Map<string, string>> {
  const writers = new Map<string, Set<string>>();
  for (const entry of entries) {
    for (const { path, task } of referencesOf(entry, ["stdout", "stderr"], "output_files"))
      writers.set(path, (writers.get(path) ?? new Set<string>()).add(task));
  }
  const holdOutputs = new Set([...writers.keys()].flatMap((it) => lineOf(it).slice(0, -1)));
  const writtenByOthers = (file: string, task: string): boolean =>
    lineOf(file).some((it) => (writers.get(it)?.size ?? 0) > (writers.get(it)?.has(task) ? 1 : 0));

  const uploads = new Map<string, string>();
  const seen = new Set<string>();
  for (const input of entries.flatMap((entry) => referencesOf(entry, ["stdin"], "input_files"))) {
    const unknown = /\{(jobid|lrms\w*|queue)\}/.test(input.path);
    if (unknown || seen.has(input.path) || writtenByOthers(input.path, input.task)) continue;
    seen.add(input.path);
    const local = path.resolve(folder, input.path);
    const stats = fs.statSync(local, { throwIfNoEntry: false });
    if (!stats && holdOutputs.has(input.path)) continue;
    if (!stats) throw refuse(input, `there is no ${local}, and no other task writes it`);
    if (stats.isDirectory() !== input.directory)
      throw refuse(
        input,
        `${local} is ${input.directory ? "not a directory" : "a directory, so its name must end with /"}`,
      );
    for (const name of input.directory ? await filesIn(local) : [""]) {
      const file = path.posix.join(input.path, name);
      if (!writtenByOthers(file, input.task)) uploads.set(file, path.join(local, name));
    }
  }
  return uploads;
}

/** `a`, `a/b` and `a/b/c`, for `a/b/c`. */
function lineOf(file: string): string[] {
  const parts = file.split("/");
  return parts.map((_, depth) => parts.slice(0, depth + 1).join("/"));
}
