import { Query, QueryHandler, type IQueryHandler, QueryBus } from "@nestjs/cqrs";
import { scoped } from "../../core/events";
import { Payloads } from "../../core/payloads";
import { Refusal } from "../../core/refusal";
import { outputOf } from "../job-payloads";
import { GetJob } from "./get-job.query";
import { GetJobNode } from "./get-job-node.query";

/** What one node has written to one channel so far. */
export class ReadOutput extends Query<AsyncIterable<Buffer>> {
  constructor(
    readonly org: string,
    readonly jobId: string,
    readonly node: string,
    readonly channel: string,
  ) {
    super();
  }
}

@QueryHandler(ReadOutput)
export class ReadOutputHandler implements IQueryHandler<ReadOutput> {
  constructor(
    private readonly payloads: Payloads,
    private readonly queries: QueryBus,
  ) {}

  async execute({ org, jobId, node, channel }: ReadOutput): Promise<AsyncIterable<Buffer>> {
    if (channel !== "stdout" && channel !== "stderr") {
      throw new Refusal("not_found", "The channels are stdout and stderr.");
    }
    const { captured } = await this.queries.execute(new GetJobNode(org, jobId, node));
    const { capture } = await this.queries.execute(new GetJob(org, jobId));
    const key = outputOf(scoped(org, jobId), node, channel);
    if (capture === "none" || (!captured && (await this.payloads.size(key)) === 0)) {
      throw new Refusal("not_found", `No ${channel} of ${node} was stored for this job.`);
    }
    return this.payloads.read(key);
  }
}
