import { Query, QueryHandler, type IQueryHandler } from "@nestjs/cqrs";
import { type JobDoc, jobs } from "../../../projections/jobs";
import { scoped } from "../../core/events";
import { ReadModels } from "../../core/read-models";
import { noSuchJob } from "../domain/job";

export class GetJob extends Query<JobDoc> {
  constructor(
    readonly org: string,
    readonly jobId: string,
  ) {
    super();
  }
}

@QueryHandler(GetJob)
export class GetJobHandler implements IQueryHandler<GetJob> {
  constructor(private readonly readModels: ReadModels) {}

  async execute({ org, jobId }: GetJob): Promise<JobDoc> {
    const found = await this.readModels.get(jobs, scoped(org, jobId));
    if (!found) throw noSuchJob();
    return found;
  }
}
