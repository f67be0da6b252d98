import { Query, QueryHandler, type IQueryHandler } from "@nestjs/cqrs";
import { type Account, Subscriptions } from "../subscriptions";

/** Signs in and reads from the subscription, or refuses with the reason. */
export class PingAzure extends Query<void> {
  constructor(readonly account: Account) {
    super();
  }
}

@QueryHandler(PingAzure)
export class PingAzureHandler implements IQueryHandler<PingAzure> {
  constructor(private readonly subscriptions: Subscriptions) {}

  async execute({ account }: PingAzure): Promise<void> {
    await this.subscriptions.use(account, (arm) =>
      arm.resources.resourceGroups.list({ top: 1 }).byPage().next(),
    );
  }
}
