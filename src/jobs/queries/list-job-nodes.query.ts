import { Query, QueryHandler, type IQueryHandler } from "@nestjs/cqrs";
import { type JobNodeDoc, jobNodes } from "../../../projections/job-nodes";
import { type Page, pageOf, type PageRequest } from "../../core/page";
import { ReadModels } from "../../core/read-models";
import { noSuchJob } from "../domain/job";
import { PastJobs } from "../past-jobs";

/** The nodes of one job, in order of name. */
export class ListJobNodes extends Query<Page<JobNodeDoc>> {
  constructor(
    readonly org: string,
    readonly jobId: string,
    readonly page: PageRequest,
    readonly at?: string,
  ) {
    super();
  }
}

@QueryHandler(ListJobNodes)
export class ListJobNodesHandler implements IQueryHandler<ListJobNodes> {
  constructor(
    private readonly readModels: ReadModels,
    private readonly pastJobs: PastJobs,
  ) {}

  async execute({ org, jobId, page, at }: ListJobNodes): Promise<Page<JobNodeDoc>> {
    const found = at
      ? pageOf(
          (await this.pastJobs.parts(`${org}/${jobId}`, at)).filter(
            ({ node }) => node > (page.after ?? ""),
          ),
          page.limit,
          ({ node }) => node,
        )
      : await this.readModels.page(jobNodes, { ...page, prefix: `${org}/${jobId}/` });
    // Every job has at least one node.
    if (found.items.length === 0 && page.after === undefined) throw noSuchJob();
    return found;
  }
}
