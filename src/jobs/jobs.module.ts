import { Module } from "@nestjs/common";
import { jobNodes } from "../../projections/job-nodes";
import { jobs } from "../../projections/jobs";
import { ReadModels } from "../core/read-models";
import { AbortJobHandler } from "./commands/abort-job.command";
import { DeleteJobHandler } from "./commands/delete-job.command";
import { RecordNodeNewsHandler } from "./commands/record-node-news.command";
import { StartJobHandler } from "./commands/start-job.command";
import { JobFeed } from "./gateways/job-feed";
import { JobsController } from "./gateways/jobs.controller";
import { NodeStatesController } from "./gateways/node-states.controller";
import { OutputController } from "./gateways/output.controller";
import { PushyFeedsController } from "./gateways/pushy-feeds.controller";
import { PushyJobView } from "./gateways/pushy-job-view";
import { PushyJobsController } from "./gateways/pushy-jobs.controller";
import { StatusController } from "./gateways/status.controller";
import { OutputStore } from "./output-store";
import { PastJobs } from "./past-jobs";
import { GetJobInputsHandler } from "./queries/get-job-inputs.query";
import { GetJobNodeHandler } from "./queries/get-job-node.query";
import { GetJobHandler } from "./queries/get-job.query";
import { GetNodeStateHandler } from "./queries/get-node-state.query";
import { ListJobNodesHandler } from "./queries/list-job-nodes.query";
import { ListJobsHandler } from "./queries/list-jobs.query";
import { ListNodeJobsHandler } from "./queries/list-node-jobs.query";
import { ListNodeStatesHandler } from "./queries/list-node-states.query";
import { ListRecentJobsHandler } from "./queries/list-recent-jobs.query";
import { ReadOutputHandler } from "./queries/read-output.query";
import { Conversations } from "./reactors/conversations";
import { Dispatcher } from "./reactors/dispatcher.reactor";
import { OpenJobs } from "./reactors/open-jobs";
import { Retention } from "./reactors/retention";
import { RevokedOwners } from "./reactors/revoked-owners.reactor";

@Module({
  controllers: [
    JobsController,
    NodeStatesController,
    OutputController,
    PushyFeedsController,
    PushyJobsController,
    StatusController,
  ],
  providers: [
    AbortJobHandler,
    DeleteJobHandler,
    RecordNodeNewsHandler,
    StartJobHandler,
    JobFeed,
    PushyJobView,
    OutputStore,
    PastJobs,
    GetJobInputsHandler,
    GetJobNodeHandler,
    GetJobHandler,
    GetNodeStateHandler,
    ListJobNodesHandler,
    ListJobsHandler,
    ListNodeJobsHandler,
    ListNodeStatesHandler,
    ListRecentJobsHandler,
    ReadOutputHandler,
    Conversations,
    Dispatcher,
    OpenJobs,
    Retention,
    RevokedOwners,
  ],
})
export class JobsModule {
  constructor(readModels: ReadModels) {
    readModels.register(jobs);
    readModels.register(jobNodes);
  }
}
