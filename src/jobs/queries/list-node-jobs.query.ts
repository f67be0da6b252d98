import { Query, QueryHandler, type IQueryHandler } from "@nestjs/cqrs";
import { type JobNodeDoc, jobNodes } from "../../../projections/job-nodes";
import { type JobDoc, jobs } from "../../../projections/jobs";
import { scoped } from "../../core/events";
import type { Page, PageRequest } from "../../core/page";
import { ReadModels } from "../../core/read-models";
import { PastJobs } from "../past-jobs";

/** The jobs of one node, the newest first. */
export class ListNodeJobs extends Query<Page<{ job: JobDoc; part: JobNodeDoc }>> {
  constructor(
    readonly org: string,
    readonly node: string,
    readonly page: PageRequest,
    readonly at?: string,
  ) {
    super();
  }
}

@QueryHandler(ListNodeJobs)
export class ListNodeJobsHandler implements IQueryHandler<ListNodeJobs> {
  constructor(
    private readonly readModels: ReadModels,
    private readonly pastJobs: PastJobs,
  ) {}

  async execute({
    org,
    node,
    page,
    at,
  }: ListNodeJobs): Promise<Page<{ job: JobDoc; part: JobNodeDoc }>> {
    if (at) return this.pastJobs.ofNode(org, node, at, page);
    const range = { ...page, index: "node", prefix: `${org}/${node}/`, descending: true };
    const parts = await this.readModels.page(jobNodes, range);
    const ids = parts.items.map(({ jobId }) => scoped(org, jobId));
    const found = await this.readModels.getMany(jobs, ids);
    const items = parts.items.flatMap((part) => {
      const job = found.get(scoped(org, part.jobId));
      return job ? { job, part } : [];
    });
    return { ...parts, items };
  }
}
