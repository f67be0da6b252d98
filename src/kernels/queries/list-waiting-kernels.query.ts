import { type IQueryHandler, Query, QueryHandler } from "@nestjs/cqrs";
import type { Demand } from "../../fleet/domain/events";
import { Placer } from "../reactors/placer.reactor";

export class ListWaitingKernels extends Query<Demand[]> {
  constructor(readonly org: string) {
    super();
  }
}

@QueryHandler(ListWaitingKernels)
export class ListWaitingKernelsHandler implements IQueryHandler<ListWaitingKernels> {
  constructor(private readonly placer: Placer) {}

  execute({ org }: ListWaitingKernels): Promise<Demand[]> {
    const waiting = [...this.placer.waiting.values()].filter(
      ({ doc, granted }) => doc.org === org && !granted,
    );
    return Promise.resolve(
      waiting.map(({ doc, accepts }) => ({ slots: doc.slots, count: 1, accepts })),
    );
  }
}
