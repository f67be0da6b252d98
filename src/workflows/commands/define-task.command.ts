import { Command, CommandHandler, type ICommandHandler, QueryBus } from "@nestjs/cqrs";
import { randomBytes } from "node:crypto";
import type { Caller } from "../../core/caller";
import { scoped } from "../../core/events";
import { Runner } from "../../core/runner";
import { describeProblems } from "../../wire/schemas";
import { Descriptions } from "../descriptions";
import { taskSchema } from "../domain/description";
import { invalidTask } from "../domain/graph";
import { mustBeEditable, noSuchTask, workflow } from "../domain/workflow";
import { GetWorkflow } from "../queries/get-workflow.query";

export class DefineTask extends Command<void> {
  constructor(
    readonly caller: Caller,
    readonly workflowId: string,
    readonly task: string,
    readonly json: unknown,
  ) {
    super();
  }
}

@CommandHandler(DefineTask)
export class DefineTaskHandler implements ICommandHandler<DefineTask> {
  constructor(
    private readonly runner: Runner,
    private readonly descriptions: Descriptions,
    private readonly queries: QueryBus,
  ) {}

  async execute({ caller, workflowId, task, json }: DefineTask): Promise<void> {
    const id = scoped(caller.org, workflowId);
    const { state, deleted, draft } = await this.queries.execute(
      new GetWorkflow(caller, workflowId, "change"),
    );
    const before = await this.descriptions.task(id, draft, task);
    if (!before) throw noSuchTask(task);
    mustBeEditable({ state, deleted: deleted !== undefined });
    const { data: definition, error } = taskSchema.safeParse(json);
    if (error) throw invalidTask(task, describeProblems(error));
    this.descriptions.specOf(id, task, definition, await this.descriptions.defaults(id, draft));

    const edit = randomBytes(8).toString("hex");
    await this.descriptions.storeEdit(id, draft, edit, {
      ...before,
      definition,
      modified: new Date().toISOString(),
    });
    await this.runner.execute(
      workflow,
      id,
      { type: "DefineTask", task, edit, basedOn: draft },
      { actor: caller.actor, correlationId: workflowId },
    );
  }
}
