import { Query, QueryHandler, type IQueryHandler, QueryBus } from "@nestjs/cqrs";
import type { WorkflowDoc } from "../../../projections/workflows";
import { scoped } from "../../core/events";
import { ListHosts } from "../../fleet/queries/list-hosts.query";
import { whyWaiting } from "../domain/requirements";
import { ActiveWorkflows } from "../reactors/active-workflows";

export interface Waiting {
  readonly reason: string;
  readonly tasks: number;
  readonly example: string;
}

/** Why the tasks whose parents have finished are not running. */
export class ExplainWaiting extends Query<Waiting[]> {
  constructor(readonly of: WorkflowDoc) {
    super();
  }
}

@QueryHandler(ExplainWaiting)
export class ExplainWaitingHandler implements IQueryHandler<ExplainWaiting> {
  constructor(
    private readonly active: ActiveWorkflows,
    private readonly queries: QueryBus,
  ) {}

  async execute({ of }: ExplainWaiting): Promise<Waiting[]> {
    const active = this.active.byId.get(scoped(of.org, of.id));
    if (!active?.launching) return [];
    const hosts = await this.queries.execute(new ListHosts(of.org));
    const byReason = new Map<string, Waiting>();
    for (const { need, size, first } of active.backlog.open()) {
      const reason = whyWaiting(hosts, (host) => active.backlog.unmet(host, need));
      const { tasks = 0, example = first?.task ?? "" } = byReason.get(reason) ?? {};
      byReason.set(reason, { reason, tasks: tasks + size, example });
    }
    return [...byReason.values()];
  }
}
