import { type IQueryHandler, Query, QueryBus, QueryHandler } from "@nestjs/cqrs";
import { instancesOf } from "../azure/listing";
import type { Instance } from "../domain/events";
import { Subscriptions } from "../subscriptions";
import { GetAccount } from "./get-account.query";

/** Asks Azure. A scale set that has gone has none. */
export class ListInstances extends Query<Instance[]> {
  constructor(
    readonly org: string,
    readonly scaleSet: string,
  ) {
    super();
  }
}

@QueryHandler(ListInstances)
export class ListInstancesHandler implements IQueryHandler<ListInstances> {
  constructor(
    private readonly subscriptions: Subscriptions,
    private readonly queries: QueryBus,
  ) {}

  async execute({ org, scaleSet }: ListInstances): Promise<Instance[]> {
    return this.subscriptions.use(await this.queries.execute(new GetAccount(org)), (arm) =>
      instancesOf(arm, scaleSet),
    );
  }
}
