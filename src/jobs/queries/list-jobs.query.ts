import { Query, QueryHandler, type IQueryHandler } from "@nestjs/cqrs";
import { type JobDoc, jobs } from "../../../projections/jobs";
import type { Page, PageRequest } from "../../core/page";
import { ReadModels } from "../../core/read-models";
import { PastJobs } from "../past-jobs";

/** The newest first. */
export class ListJobs extends Query<Page<JobDoc>> {
  constructor(
    readonly org: string,
    readonly page: PageRequest,
    readonly at?: string,
  ) {
    super();
  }
}

@QueryHandler(ListJobs)
export class ListJobsHandler implements IQueryHandler<ListJobs> {
  constructor(
    private readonly readModels: ReadModels,
    private readonly pastJobs: PastJobs,
  ) {}

  execute({ org, page, at }: ListJobs): Promise<Page<JobDoc>> {
    if (at) return this.pastJobs.list({ org, until: at }, page);
    const range = { ...page, index: "created", prefix: `${org}/`, descending: true };
    return this.readModels.page(jobs, range);
  }
}
