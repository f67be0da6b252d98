import { Injectable } from "@nestjs/common";
import { Ports } from "../config/ports";
import { Settings } from "../config/server-settings";
import { unscoped } from "../core/events";
import { Payloads } from "../core/payloads";
import { Runner } from "../core/runner";
import type { Channel } from "../wire/node-protocol";
import type { RunSpec } from "../wire/task-protocol";
import type { Plan } from "./domain/backlog";
import type { JobDefaults, JobDescription, TaskDescription } from "./domain/description";
import { runSpecOf } from "./domain/run-spec";
import { noSuchWorkflow, workflow } from "./domain/workflow";

/** Every task of a draft has one, with or without a definition. */
export interface StoredTask {
  readonly definition?: TaskDescription;
  /** Absent if it is as old as its workflow. */
  readonly created?: string;
  readonly modified?: string;
}

const TASKS_PER_WRITE = 5000;

/** Everything that a workflow keeps outside the log lies under this key. `id` is `ORG/ID`. */
export const payloadsOf = (id: string): string => `workflow/${id}`;
export const draftOf = (id: string, draft: string): string => `${payloadsOf(id)}/draft/${draft}`;
export const logOf = (id: string, task: string, attempt: number, channel: Channel): string =>
  `${payloadsOf(id)}/log/${task}/${attempt}/${channel}`;

const encode = (value: unknown): Buffer => Buffer.from(JSON.stringify(value));

/** Keeps workflows' descriptions as payloads. A draft is complete in itself and never changed. */
@Injectable()
export class Descriptions {
  constructor(
    private readonly settings: Settings,
    private readonly ports: Ports,
    private readonly payloads: Payloads,
    private readonly runner: Runner,
  ) {}

  /** Refuses what could not be run, so it also checks a submission, for which no node is known. */
  specOf(
    id: string,
    taskid: string,
    task: TaskDescription,
    job: JobDefaults,
    on = { node: "node", queue: "default" },
  ): RunSpec {
    const placement = {
      jobid: unscoped(id).name,
      taskid,
      lrms_host: on.node,
      lrms_port: this.ports.of("https.port"),
      queue: on.queue,
    };
    return runSpecOf(task, job, placement, this.settings.workflows.storage_urls);
  }

  async store(
    id: string,
    draft: string,
    job: JobDescription,
    tasks: ReadonlyMap<string, StoredTask>,
  ): Promise<void> {
    const key = draftOf(id, draft);
    const { tasks: entries, ...defaults } = job;
    const outline = entries.map(({ definition: _, ...entry }) => entry);
    await this.payloads.putMany([
      [`${key}/defaults`, encode(defaults)],
      [`${key}/entries`, encode(outline)],
    ]);
    const all = [...tasks];
    for (let at = 0; at < all.length; at += TASKS_PER_WRITE) {
      await this.payloads.putMany(
        all
          .slice(at, at + TASKS_PER_WRITE)
          .map(([task, stored]) => [`${key}/task/${task}`, encode(stored)]),
      );
    }
  }

  storeEdit(id: string, draft: string, edit: string, task: StoredTask): Promise<void> {
    return this.payloads.put(`${draftOf(id, draft)}/edit/${edit}`, encode(task));
  }

  async defaults(id: string, draft: string): Promise<JobDefaults> {
    const defaults = await this.get<JobDefaults>(`${draftOf(id, draft)}/defaults`);
    if (!defaults) throw noSuchWorkflow();
    return defaults;
  }

  /** The job's description without its tasks' definitions. */
  async outline(id: string, draft: string): Promise<JobDescription> {
    const tasks = await this.get<JobDescription["tasks"]>(`${draftOf(id, draft)}/entries`);
    return { ...(await this.defaults(id, draft)), tasks: tasks ?? [] };
  }

  task(id: string, draft: string, task: string, edit?: string): Promise<StoredTask | undefined> {
    return this.get(
      `${draftOf(id, draft)}/${edit === undefined ? `task/${task}` : `edit/${edit}`}`,
    );
  }

  /** Every task as it now stands, and the revision of the description that this is. */
  async current(
    id: string,
  ): Promise<{ draft: string; revision: number; tasks: Map<string, StoredTask> }> {
    const {
      draft = "",
      revision,
      edits,
    } = await this.runner.read(workflow, id, (state) => ({ ...state, edits: [...state.edits] }));
    const tasks = new Map<string, StoredTask>();
    for (const [task, bytes] of await this.payloads.getAll(`${draftOf(id, draft)}/task`)) {
      tasks.set(task, JSON.parse(bytes.toString()) as StoredTask);
    }
    for (const [task, edit] of edits)
      tasks.set(task, (await this.task(id, draft, task, edit)) ?? {});
    return { draft, revision, tasks };
  }

  async plan(id: string): Promise<Plan> {
    const { draft, tasks } = await this.current(id);
    const defined = [...tasks].flatMap(([task, { definition }]) =>
      definition ? [[task, definition] as const] : [],
    );
    return { job: await this.defaults(id, draft), tasks: new Map(defined) };
  }

  private async get<T>(key: string): Promise<T | undefined> {
    const json = (await this.payloads.get(key)).toString();
    return json === "" ? undefined : (JSON.parse(json) as T);
  }
}
