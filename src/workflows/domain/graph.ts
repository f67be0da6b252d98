import { Refusal } from "../../core/refusal";
import { describeProblems } from "../../wire/schemas";
import { isRecord } from "../../wire/text";
import {
  entrySchema,
  type JobDescription,
  jobSchema,
  MAX_EDGES,
  type TaskEntry,
} from "./description";

const NAMES_IN_A_CYCLE = 12;

export const invalidTask = (id: string, problem: string): Refusal =>
  new Refusal("invalid", `Task ${id}: ${problem}.`);

export function readJobDescription(json: unknown): JobDescription {
  const job = jobSchema.safeParse(json);
  if (!job.success)
    throw new Refusal("invalid", `Invalid definition: ${describeProblems(job.error)}.`);
  const tasks = job.data.tasks.map((given, index) => {
    const entry = entrySchema.safeParse(given);
    if (entry.success) return entry.data;
    const id =
      isRecord(given) && typeof given.id === "string"
        ? given.id.slice(0, 64)
        : `number ${index + 1}`;
    throw invalidTask(id, describeProblems(entry.error));
  });
  return { ...job.data, tasks };
}

/** Returns the edges as pairs of indexes, parent then child, in one flat list. */
export function edgesOf({ tasks, groups = [] }: JobDescription): number[] {
  const indexOf = new Map<string, number>();
  tasks.forEach(({ id }, index) => {
    if (indexOf.has(id)) throw invalidTask(id, "id: is used twice");
    indexOf.set(id, index);
  });
  const stranger = groups.flat().find((id) => !indexOf.has(id));
  if (stranger !== undefined)
    throw new Refusal("invalid", `Invalid definition: groups: there is no task ${stranger}.`);

  const edges: number[] = [];
  tasks.forEach(({ id, children = [] }, parent) => {
    for (const name of new Set(children)) {
      const child = indexOf.get(name);
      if (child === undefined) throw invalidTask(id, `children: there is no task ${name}`);
      if (edges.push(parent, child) > 2 * MAX_EDGES)
        throw new Refusal("too_large", `A job may have ${MAX_EDGES} edges.`);
    }
  });
  refuseCycles(tasks, edges);
  return edges;
}

/** Each task's children, and how many parents it has. */
export function adjacency(
  size: number,
  edges: readonly number[],
): { children: number[][]; parents: number[] } {
  const children = Array.from({ length: size }, (): number[] => []);
  const parents = new Array<number>(size).fill(0);
  for (let at = 0; at < edges.length; at += 2) {
    const [parent = 0, child = 0] = [edges[at], edges[at + 1]];
    children[parent]?.push(child);
    parents[child] = (parents[child] ?? 0) + 1;
  }
  return { children, parents };
}

/** Takes a parent away from each of `children`, and returns those that have none left. */
export function freed(children: readonly number[] = [], parents: number[]): number[] {
  return children.filter((child) => (parents[child] = (parents[child] ?? 0) - 1) === 0);
}

function refuseCycles(tasks: readonly TaskEntry[], edges: readonly number[]): void {
  const { children, parents } = adjacency(tasks.length, edges);
  const sorted = [...parents.keys()].filter((task) => parents[task] === 0);
  for (const task of sorted) for (const child of freed(children[task], parents)) sorted.push(child);
  if (sorted.length === tasks.length) return;

  // Every task that is left has a parent that is left, so going up must come round.
  const parentOf = new Map<number, number>();
  children.forEach(
    (list, parent) => parents[parent] && list.forEach((child) => parentOf.set(child, parent)),
  );
  const seen = new Set<number>();
  let task = parents.findIndex((count) => count > 0);
  for (; !seen.has(task); task = parentOf.get(task) ?? task) seen.add(task);
  const path = [...seen];
  const names = [task, ...path.slice(path.indexOf(task)).reverse()].map(
    (index) => tasks[index]?.id,
  );
  const shown =
    names.length > NAMES_IN_A_CYCLE ? [...names.slice(0, NAMES_IN_A_CYCLE), "..."] : names;
  throw new Refusal("invalid", `The tasks form a cycle: ${shown.join(" -> ")}.`);
}

/** Each grouped task's companions, itself included. Groups that share a task are one group. */
export function groupsOf(
  groups: readonly (readonly string[])[] = [],
): Map<string, readonly string[]> {
  const groupOf = new Map<string, string[]>();
  for (const members of groups) {
    const parts = [...new Set(members)].map((id) => groupOf.get(id) ?? [id]);
    const [largest = [], ...others] = [...new Set(parts)].sort((a, b) => b.length - a.length);
    groupOf.set(largest[0] ?? "", largest);
    for (const id of others.flat()) {
      largest.push(id);
      groupOf.set(id, largest);
    }
  }
  return groupOf;
}
