import type { Host } from "../../fleet/domain/events";
import type { Fields } from "../../wire/selector";
import type { JobDefaults, TaskDescription } from "./description";
import type { Attempt } from "./events";
import { groupsOf } from "./graph";
import { type Need, unmetBy } from "./requirements";

export interface Plan {
  readonly job: JobDefaults;
  readonly tasks: ReadonlyMap<string, TaskDescription>;
}

/** Tasks that ask the same of a node, first come first served. */
export class Line {
  private readonly entries: Attempt[] = [];
  private head = 0;

  constructor(readonly need: Need) {}

  get size(): number {
    return this.entries.length - this.head;
  }

  get first(): Attempt | undefined {
    return this.entries[this.head];
  }

  push(entry: Attempt): void {
    this.entries.push(entry);
  }

  shift(): void {
    this.head++;
  }
}

/** One workflow's tasks that are ready, in lines, so that placing one costs no look at the others. */
export class Backlog {
  private readonly lines = new Map<string, Line>();
  private readonly groupOf: ReadonlyMap<string, readonly string[]>;
  private readonly groupNeeds = new Map<readonly string[], Pick<Need, "widest" | "requirements">>();
  /** Where each group is, and how many of its tasks are running there or have finished there. */
  private readonly pins = new Map<readonly string[], { node: string; tasks: number }>();
  /** The owner's limit on where to run. */
  permits: (fields: Fields) => boolean = () => true;

  constructor(readonly plan: Plan) {
    this.groupOf = groupsOf(plan.job.groups);
  }

  add(entry: Attempt): void {
    const need = this.needOf(entry.task);
    const key = JSON.stringify(need);
    const line = this.lines.get(key) ?? new Line(need);
    this.lines.set(key, line);
    line.push(entry);
  }

  /** The lines that have a task. One whose group has moved since it was added changes lines first. */
  *open(): Generator<Line> {
    for (const [key, line] of this.lines) {
      for (let entry; (entry = line.first) && this.nodeOf(entry.task) !== line.need.node;) {
        line.shift();
        this.add(entry);
      }
      if (line.size === 0) this.lines.delete(key);
      else yield line;
    }
  }

  unmet(host: Host, need: Need): string | undefined {
    return this.permits(host.fields) ? unmetBy(host, need) : "permission";
  }

  placed(task: string, node: string): void {
    const group = this.groupOf.get(task);
    if (group) this.pins.set(group, { node, tasks: (this.pins.get(group)?.tasks ?? 0) + 1 });
  }

  /** The task left nothing on its node, so its group may go elsewhere if no other did. */
  displaced(task: string): void {
    const group = this.groupOf.get(task);
    const pin = group && this.pins.get(group);
    if (pin && --pin.tasks === 0) this.pins.delete(group);
  }

  /** The nodes that tasks which have yet to be placed are tied to. */
  get awaitedNodes(): string[] {
    return [...this.pins].flatMap(([group, { node, tasks }]) => (tasks < group.length ? node : []));
  }

  needOf(task: string): Need {
    const slots = this.plan.tasks.get(task)?.count ?? 1;
    const group = this.groupOf.get(task);
    if (!group) return { slots, ...this.needOfAll([task]) };
    const shared = this.groupNeeds.get(group) ?? this.needOfAll(group);
    this.groupNeeds.set(group, shared);
    return { slots, ...shared, node: this.nodeOf(task) };
  }

  private nodeOf(task: string): string | undefined {
    const group = this.groupOf.get(task);
    return group && this.pins.get(group)?.node;
  }

  private needOfAll(ids: readonly string[]): Pick<Need, "widest" | "requirements"> {
    const tasks = ids.map((id) => this.plan.tasks.get(id));
    const each = tasks.map((task) => ({ ...this.plan.job.requirements, ...task?.requirements }));
    return {
      widest: tasks.reduce((widest, task) => Math.max(widest, task?.count ?? 1), 1),
      requirements: [...new Map(each.map((it) => [JSON.stringify(it), it])).values()],
    };
  }
}
