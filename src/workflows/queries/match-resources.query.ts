import { Query, QueryHandler, type IQueryHandler, QueryBus } from "@nestjs/cqrs";
import type { WorkflowDoc } from "../../../projections/workflows";
import { scoped } from "../../core/events";
import type { Host } from "../../fleet/domain/events";
import { ListHosts } from "../../fleet/queries/list-hosts.query";
import { Descriptions } from "../descriptions";
import { ActiveWorkflows } from "../reactors/active-workflows";

/** For each task, the nodes that are up and could run it, busy or not. An undefined task has none. */
export class MatchResources extends Query<Map<string, readonly Host[]>> {
  constructor(readonly of: WorkflowDoc) {
    super();
  }
}

@QueryHandler(MatchResources)
export class MatchResourcesHandler implements IQueryHandler<MatchResources> {
  constructor(
    private readonly active: ActiveWorkflows,
    private readonly descriptions: Descriptions,
    private readonly queries: QueryBus,
  ) {}

  async execute({ of }: MatchResources): Promise<Map<string, readonly Host[]>> {
    const id = scoped(of.org, of.id);
    const backlog = await this.active.backlogOf(id, of.account);
    const hosts = await this.queries.execute(new ListHosts(of.org));
    const byNeed = new Map<string, readonly Host[]>();
    const matching = (task: string): readonly Host[] => {
      const need = backlog.needOf(task);
      const key = JSON.stringify(need);
      const found =
        byNeed.get(key) ?? hosts.filter((host) => backlog.unmet(host, need) === undefined);
      byNeed.set(key, found);
      return found;
    };
    const { tasks } = await this.descriptions.outline(id, of.draft);
    return new Map(
      tasks.map(({ id: task }) => [task, backlog.plan.tasks.has(task) ? matching(task) : []]),
    );
  }
}
