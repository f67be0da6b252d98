import { Query, QueryHandler, type IQueryHandler } from "@nestjs/cqrs";
import { type JobNodeDoc, jobNodes } from "../../../projections/job-nodes";
import type { Page, PageRequest } from "../../core/page";
import { ReadModels } from "../../core/read-models";
import { noSuchJob } from "../domain/job";

/** The nodes of one job, in order of name. */
export class ListJobNodes extends Query<Page<JobNodeDoc>> {
  constructor(
    readonly org: string,
    readonly jobId: string,
    readonly page: PageRequest,
  ) {
    super();
  }
}

@QueryHandler(ListJobNodes)
export class ListJobNodesHandler implements IQueryHandler<ListJobNodes> {
  constructor(private readonly readModels: ReadModels) {}

  async execute({ org, jobId, page }: ListJobNodes): Promise<Page<JobNodeDoc>> {
    const found = await this.readModels.page(jobNodes, { ...page, prefix: `${org}/${jobId}/` });
    // Every job has at least one node.
    if (found.items.length === 0 && page.after === undefined) throw noSuchJob();
    return found;
  }
}
