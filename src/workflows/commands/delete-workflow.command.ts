import { Command, CommandHandler, type ICommandHandler, QueryBus } from "@nestjs/cqrs";
import { Settings } from "../../config/server-settings";
import type { Caller } from "../../core/caller";
import { scoped } from "../../core/events";
import { Runner } from "../../core/runner";
import { workflow } from "../domain/workflow";
import { GetWorkflow } from "../queries/get-workflow.query";

export class DeleteWorkflow extends Command<void> {
  constructor(
    readonly caller: Caller,
    readonly workflowId: string,
  ) {
    super();
  }
}

@CommandHandler(DeleteWorkflow)
export class DeleteWorkflowHandler implements ICommandHandler<DeleteWorkflow> {
  constructor(
    private readonly settings: Settings,
    private readonly runner: Runner,
    private readonly queries: QueryBus,
  ) {}

  async execute({ caller, workflowId }: DeleteWorkflow): Promise<void> {
    await this.queries.execute(new GetWorkflow(caller, workflowId, "change"));
    const command = {
      type: "Delete",
      keepSeconds: this.settings.workflows.keep_deleted,
      reason: "the job was deleted",
    } as const;
    await this.runner.execute(workflow, scoped(caller.org, workflowId), command, {
      actor: caller.actor,
      correlationId: workflowId,
    });
  }
}
