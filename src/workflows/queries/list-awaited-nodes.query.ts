import { type IQueryHandler, Query, QueryHandler } from "@nestjs/cqrs";
import { unscoped } from "../../core/events";
import { ActiveWorkflows } from "../reactors/active-workflows";

/** The nodes on which a group of tasks has begun, and must go on. */
export class ListAwaitedNodes extends Query<Set<string>> {
  constructor(readonly org: string) {
    super();
  }
}

@QueryHandler(ListAwaitedNodes)
export class ListAwaitedNodesHandler implements IQueryHandler<ListAwaitedNodes> {
  constructor(private readonly active: ActiveWorkflows) {}

  execute({ org }: ListAwaitedNodes): Promise<Set<string>> {
    const own = [...this.active.byId.values()].filter(({ id }) => unscoped(id).org === org);
    return Promise.resolve(new Set(own.flatMap(({ backlog }) => backlog.awaitedNodes)));
  }
}
