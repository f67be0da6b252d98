import { Query, QueryHandler, type IQueryHandler } from "@nestjs/cqrs";
import { type JobDoc, jobs } from "../../../projections/jobs";
import { ReadModels } from "../../core/read-models";

/** The jobs that are open, and those that have ended since a time. */
export class ListRecentJobs extends Query<JobDoc[]> {
  constructor(
    readonly org: string,
    readonly since: string,
  ) {
    super();
  }
}

@QueryHandler(ListRecentJobs)
export class ListRecentJobsHandler implements IQueryHandler<ListRecentJobs> {
  constructor(private readonly readModels: ReadModels) {}

  async execute({ org, since }: ListRecentJobs): Promise<JobDoc[]> {
    const open = await this.readModels.all(jobs, { index: "open", prefix: `${org}/` });
    const ended = await this.readModels.all(jobs, { index: "ended", prefix: "", after: since });
    const found = [...open, ...ended.filter((job) => job.org === org)];
    return [...new Map(found.map((job) => [job.id, job])).values()];
  }
}
