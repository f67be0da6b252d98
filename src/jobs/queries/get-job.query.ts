import { type IQueryHandler, Query, QueryHandler } from "@nestjs/cqrs";
import { type JobDoc, jobs } from "../../../projections/jobs";
import { scoped } from "../../core/events";
import { ReadModels } from "../../core/read-models";
import { Refusal } from "../../core/refusal";
import { noSuchJob } from "../domain/job";
import { PastJobs } from "../past-jobs";

export class GetJob extends Query<JobDoc> {
  constructor(
    readonly org: string,
    readonly jobId: string,
    readonly at?: string,
  ) {
    super();
  }
}

@QueryHandler(GetJob)
export class GetJobHandler implements IQueryHandler<GetJob> {
  constructor(
    private readonly readModels: ReadModels,
    private readonly pastJobs: PastJobs,
  ) {}

  async execute({ org, jobId, at }: GetJob): Promise<JobDoc> {
    const found = await (at
      ? this.pastJobs.job(scoped(org, jobId), at)
      : this.readModels.get(jobs, scoped(org, jobId)));
    if (!found)
      throw at ? new Refusal("not_found", `There was no such job at ${at}.`) : noSuchJob();
    return found;
  }
}
