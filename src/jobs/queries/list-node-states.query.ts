import { Query, QueryHandler, type IQueryHandler, QueryBus } from "@nestjs/cqrs";
import { scoped } from "../../core/events";
import { mapPage, type Page, type PageRequest } from "../../core/page";
import { ListNodes } from "../../fleet/queries/list-nodes.query";
import type { NodeDoc } from "../../../projections/nodes";
import { Conversations } from "../reactors/conversations";

export interface NodeState {
  readonly name: string;
  readonly status: "up" | "down";
  readonly since: string;
  /** Up and out of rehab. A busy node is still available. */
  readonly available: boolean;
}

export class ListNodeStates extends Query<Page<NodeState>> {
  constructor(
    readonly org: string,
    readonly page: PageRequest,
    readonly selector?: string,
  ) {
    super();
  }
}

@QueryHandler(ListNodeStates)
export class ListNodeStatesHandler implements IQueryHandler<ListNodeStates> {
  constructor(
    private readonly queries: QueryBus,
    private readonly conversations: Conversations,
  ) {}

  async execute({ org, page, selector }: ListNodeStates): Promise<Page<NodeState>> {
    const nodes = await this.queries.execute(new ListNodes(org, page, selector));
    return mapPage(nodes, (node) => nodeState(node, this.conversations));
  }
}

export function nodeState(
  { org, name, status, since }: NodeDoc,
  conversations: Conversations,
): NodeState {
  const available = status === "up" && conversations.isAvailable(scoped(org, name));
  return { name, status, since, available };
}
