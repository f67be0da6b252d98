import { randomBytes } from "node:crypto";
import { isDeepStrictEqual } from "node:util";
import { Command, CommandHandler, type ICommandHandler, QueryBus } from "@nestjs/cqrs";
import { Settings } from "../../config/server-settings";
import { accountOf } from "../../core/account";
import type { Caller } from "../../core/caller";
import { type Cause, scoped } from "../../core/events";
import { Payloads } from "../../core/payloads";
import { Runner } from "../../core/runner";
import { Descriptions, draftOf, type StoredTask } from "../descriptions";
import type { JobDescription } from "../domain/description";
import { edgesOf, invalidTask, readJobDescription } from "../domain/graph";
import { type Definition, mustBeEditable, workflow } from "../domain/workflow";
import { GetWorkflow } from "../queries/get-workflow.query";

/** So that each piece fits an append. */
const TASKS_PER_PIECE = 5000;
const EDGE_ENDS_PER_PIECE = 100_000;

/** Creates a workflow or, given an id, replaces a new one's description. Resolves with the id. */
export class DefineWorkflow extends Command<string> {
  constructor(
    readonly caller: Caller,
    readonly json: unknown,
    readonly workflowId?: string,
  ) {
    super();
  }
}

@CommandHandler(DefineWorkflow)
export class DefineWorkflowHandler implements ICommandHandler<DefineWorkflow> {
  constructor(
    private readonly settings: Settings,
    private readonly runner: Runner,
    private readonly descriptions: Descriptions,
    private readonly payloads: Payloads,
    private readonly queries: QueryBus,
  ) {}

  async execute({ caller, json, workflowId }: DefineWorkflow): Promise<string> {
    if (workflowId !== undefined) return this.replace(caller, json, workflowId);
    const name = randomBytes(16).toString("hex");
    const id = scoped(caller.org, name);
    const cause = { actor: caller.actor, correlationId: name };
    const job = readJobDescription(json);
    const tasks = new Map(job.tasks.map(({ id, definition }) => [id, { definition }]));
    const definition = await this.draft(id, job, tasks, cause);
    const { lifetime, retries } = this.settings.workflows;
    const expires = new Date(Date.now() + lifetime * 1000).toISOString();
    await this.runner.execute(
      workflow,
      id,
      { type: "Create", definition, account: accountOf(caller), expires, retries },
      cause,
    );
    return name;
  }

  private async replace(caller: Caller, json: unknown, name: string): Promise<string> {
    const id = scoped(caller.org, name);
    const { state, deleted } = await this.queries.execute(new GetWorkflow(caller, name, "change"));
    mustBeEditable({ state, deleted: deleted !== undefined });
    const job = readJobDescription(json);
    const before = await this.descriptions.current(id);
    const now = new Date().toISOString();
    const tasks = new Map(
      job.tasks.map(({ id, definition }): [string, StoredTask] => {
        const kept = before.tasks.get(id) ?? { created: now };
        const same = !definition || isDeepStrictEqual(definition, kept.definition);
        return [id, same ? kept : { ...kept, definition, modified: now }];
      }),
    );
    const outline = { ...job, tasks: job.tasks.map(({ definition: _, ...entry }) => entry) };
    const unchanged = [...tasks].every(([task, stored]) => stored === before.tasks.get(task));
    if (unchanged && isDeepStrictEqual(outline, await this.descriptions.outline(id, before.draft)))
      return name;

    const cause = { actor: caller.actor, correlationId: name };
    const definition = await this.draft(id, job, tasks, cause);
    await this.runner.execute(
      workflow,
      id,
      { type: "Define", definition, basedOn: before.revision },
      cause,
    );
    await this.payloads.remove(draftOf(id, before.draft));
    return name;
  }

  /** Checks the whole description, and only then stores it and logs its graph. */
  private async draft(
    id: string,
    job: JobDescription,
    tasks: ReadonlyMap<string, StoredTask>,
    cause: Cause,
  ): Promise<Definition> {
    const edges = edgesOf(job);
    for (const { id: task, filename } of job.tasks) {
      const { definition } = tasks.get(task) ?? {};
      if (!definition && filename !== undefined)
        throw invalidTask(task, "filename: the server opens no files; send its definition");
      // The job's own storage base is checked even while no task is defined.
      this.descriptions.specOf(id, task, definition ?? { version: 2, executable: "" }, job);
    }

    const draft = randomBytes(8).toString("hex");
    await this.descriptions.store(id, draft, job, tasks);
    const ids = [...tasks.keys()];
    for (let at = 0; at < ids.length; at += TASKS_PER_PIECE) {
      const some = ids.slice(at, at + TASKS_PER_PIECE);
      const data = {
        draft,
        tasks: some,
        undefinedTasks: some.filter((task) => !tasks.get(task)?.definition),
      };
      await this.runner.execute(
        workflow,
        id,
        { type: "Draft", piece: { type: "WorkflowTasksDrafted", data } },
        cause,
      );
    }
    for (let at = 0; at < edges.length; at += EDGE_ENDS_PER_PIECE) {
      const data = { draft, edges: edges.slice(at, at + EDGE_ENDS_PER_PIECE) };
      await this.runner.execute(
        workflow,
        id,
        { type: "Draft", piece: { type: "WorkflowEdgesDrafted", data } },
        cause,
      );
    }
    return { draft, taskCount: ids.length, description: job.description?.slice(0, 200) };
  }
}
