import { Command, CommandHandler, type ICommandHandler, QueryBus } from "@nestjs/cqrs";
import type { Caller } from "../../core/caller";
import { scoped } from "../../core/events";
import { Runner } from "../../core/runner";
import type { OperationName } from "../domain/events";
import { workflow } from "../domain/workflow";
import { GetWorkflow } from "../queries/get-workflow.query";

/** Starts, pauses or aborts. A repeat of an operation's id changes nothing. */
export class OperateWorkflow extends Command<void> {
  constructor(
    readonly caller: Caller,
    readonly workflowId: string,
    readonly operation: { op: OperationName; id: string },
    /** Only refuse what would be refused. */
    readonly dryRun = false,
  ) {
    super();
  }
}

@CommandHandler(OperateWorkflow)
export class OperateWorkflowHandler implements ICommandHandler<OperateWorkflow> {
  constructor(
    private readonly runner: Runner,
    private readonly queries: QueryBus,
  ) {}

  async execute({ caller, workflowId, operation, dryRun }: OperateWorkflow): Promise<void> {
    await this.queries.execute(new GetWorkflow(caller, workflowId, "change"));
    const id = scoped(caller.org, workflowId);
    const command = { type: "Operate", ...operation } as const;
    await (dryRun
      ? this.runner.read(workflow, id, (state) => workflow.decide(command, state, Date.now()))
      : this.runner.execute(workflow, id, command, {
          actor: caller.actor,
          correlationId: workflowId,
        }));
  }
}
