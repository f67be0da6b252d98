import { Query, QueryHandler, type IQueryHandler, QueryBus } from "@nestjs/cqrs";
import { GetNode } from "../../fleet/queries/get-node.query";
import { Conversations } from "../reactors/conversations";
import { type NodeState, nodeState } from "./list-node-states.query";

export class GetNodeState extends Query<NodeState> {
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
    private readonly conversations: Conversations,
  ) {}

  async execute({ org, name }: GetNodeState): Promise<NodeState> {
    return nodeState(await this.queries.execute(new GetNode(org, name)), this.conversations);
  }
}
