import { Module } from "@nestjs/common";
import { accounting } from "../../projections/accounting";
import { usage } from "../../projections/usage";
import { workflowTasks } from "../../projections/workflow-tasks";
import { workflows } from "../../projections/workflows";
import { ReadModels } from "../core/read-models";
import { DefineTaskHandler } from "./commands/define-task.command";
import { DefineWorkflowHandler } from "./commands/define-workflow.command";
import { DeleteWorkflowHandler } from "./commands/delete-workflow.command";
import { OperateWorkflowHandler } from "./commands/operate-workflow.command";
import { RecordRunNewsHandler } from "./commands/record-run-news.command";
import { Descriptions } from "./descriptions";
import { AccountingController } from "./gateways/accounting.controller";
import { PilotJobsController } from "./gateways/pilot-jobs.controller";
import { StagingController } from "./gateways/staging.controller";
import { WorkflowsController } from "./gateways/workflows.controller";
import { ExplainWaitingHandler } from "./queries/explain-waiting.query";
import { GetTasksHandler } from "./queries/get-tasks.query";
import { GetWorkflowHandler } from "./queries/get-workflow.query";
import { ListAwaitedNodesHandler } from "./queries/list-awaited-nodes.query";
import { ListWaitingTasksHandler } from "./queries/list-waiting-tasks.query";
import { ListWorkflowsHandler } from "./queries/list-workflows.query";
import { MatchResourcesHandler } from "./queries/match-resources.query";
import { ReadAccountingHandler } from "./queries/read-accounting.query";
import { SummariseUsageHandler } from "./queries/summarise-usage.query";
import { ActiveWorkflows } from "./reactors/active-workflows";
import { Expiry } from "./reactors/expiry.reactor";
import { Runs } from "./reactors/runs.reactor";
import { Scheduler } from "./reactors/scheduler.reactor";
import { Steering } from "./reactors/steering.reactor";

@Module({
  controllers: [AccountingController, PilotJobsController, StagingController, WorkflowsController],
  providers: [
    DefineTaskHandler,
    DefineWorkflowHandler,
    DeleteWorkflowHandler,
    OperateWorkflowHandler,
    RecordRunNewsHandler,
    Descriptions,
    ExplainWaitingHandler,
    GetTasksHandler,
    GetWorkflowHandler,
    ListAwaitedNodesHandler,
    ListWaitingTasksHandler,
    ListWorkflowsHandler,
    MatchResourcesHandler,
    ReadAccountingHandler,
    SummariseUsageHandler,
    ActiveWorkflows,
    Expiry,
    Runs,
    Scheduler,
    Steering,
  ],
})
export class WorkflowsModule {
  constructor(readModels: ReadModels) {
    readModels.register(workflows);
    readModels.register(workflowTasks);
    readModels.register(accounting);
    readModels.register(usage);
  }
}
