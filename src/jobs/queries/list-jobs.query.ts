import { Query, QueryHandler, type IQueryHandler } from "@nestjs/cqrs";
import { type JobDoc, jobs } from "../../../projections/jobs";
import type { Page, PageRequest } from "../../core/page";
import { ReadModels } from "../../core/read-models";

/** The newest first. */
export class ListJobs extends Query<Page<JobDoc>> {
  constructor(
    readonly org: string,
    readonly page: PageRequest,
  ) {
    super();
  }
}

@QueryHandler(ListJobs)
export class ListJobsHandler implements IQueryHandler<ListJobs> {
  constructor(private readonly readModels: ReadModels) {}

  execute({ org, page }: ListJobs): Promise<Page<JobDoc>> {
    const range = { ...page, index: "created", prefix: `${org}/`, descending: true };
    return this.readModels.page(jobs, range);
  }
}
