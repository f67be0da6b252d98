import { type IQueryHandler, Query, QueryHandler } from "@nestjs/cqrs";
import { unscoped } from "../../core/events";
import type { Demand, Host } from "../../fleet/domain/events";
import { ActiveWorkflows } from "../reactors/active-workflows";

/** The tasks whose parents have finished, by what they need. */
export class ListWaitingTasks extends Query<Demand[]> {
  constructor(readonly org: string) {
    super();
  }
}

@QueryHandler(ListWaitingTasks)
export class ListWaitingTasksHandler implements IQueryHandler<ListWaitingTasks> {
  constructor(private readonly active: ActiveWorkflows) {}

  execute({ org }: ListWaitingTasks): Promise<Demand[]> {
    const launching = [...this.active.byId.values()].filter(
      (it) => it.launching && unscoped(it.id).org === org,
    );
    return Promise.resolve(
      launching.flatMap(({ backlog }) =>
        [...backlog.open()].map(({ need, size }) => ({
          slots: need.slots,
          count: size,
          accepts: (host: Host) => backlog.unmet(host, need) === undefined,
        })),
      ),
    );
  }
}
