import { Query, QueryHandler, type IQueryHandler } from "@nestjs/cqrs";
import { type JobNodeDoc, jobNodes } from "../../../projections/job-nodes";
import { ReadModels } from "../../core/read-models";
import { Refusal } from "../../core/refusal";
import { PastJobs } from "../past-jobs";

export class GetJobNode extends Query<JobNodeDoc> {
  constructor(
    readonly org: string,
    readonly jobId: string,
    readonly node: string,
    readonly at?: string,
  ) {
    super();
  }
}

@QueryHandler(GetJobNode)
export class GetJobNodeHandler implements IQueryHandler<GetJobNode> {
  constructor(
    private readonly readModels: ReadModels,
    private readonly pastJobs: PastJobs,
  ) {}

  async execute({ org, jobId, node, at }: GetJobNode): Promise<JobNodeDoc> {
    const found = at
      ? (await this.pastJobs.parts(`${org}/${jobId}`, at)).find((part) => part.node === node)
      : await this.readModels.get(jobNodes, `${org}/${jobId}/${node}`);
    if (!found) throw new Refusal("not_found", `There is no such job, or ${node} is not in it.`);
    return found;
  }
}
