import { type IQueryHandler, Query, QueryBus, QueryHandler } from "@nestjs/cqrs";
import { scoped } from "../../core/events";
import { GetNode } from "../../fleet/queries/get-node.query";
import { Conversations } from "../reactors/conversations";
import { OpenJobs } from "../reactors/open-jobs";
import { nodeState, type NodeState } from "./list-node-states.query";

export class GetNodeState extends Query<NodeState & { busy: boolean }> {
  constructor(
    readonly org: string,
    readonly name: string,
  ) {
    super();
  }
}

@QueryHandler(GetNodeState)
export class GetNodeStateHandler implements IQueryHandler<GetNodeState> {
  constructor(
    private readonly queries: QueryBus,
    private readonly openJobs: OpenJobs,
    private readonly conversations: Conversations,
  ) {}

  async execute({ org, name }: GetNodeState): Promise<NodeState & { busy: boolean }> {
    const state = nodeState(await this.queries.execute(new GetNode(org, name)), this.conversations);
    return { ...state, busy: this.openJobs.holderOf(scoped(org, name)) !== undefined };
  }
}
