import { type IQueryHandler, Query, QueryHandler } from "@nestjs/cqrs";
import { Settings } from "../../config/server-settings";
import { Refusal } from "../../core/refusal";
import { type Account, accountOf } from "../subscriptions";

/** The server's own credentials, for the one organisation that may use them. */
export class GetAccount extends Query<Account> {
  constructor(readonly org: string) {
    super();
  }
}

@QueryHandler(GetAccount)
export class GetAccountHandler implements IQueryHandler<GetAccount> {
  constructor(private readonly settings: Settings) {}

  execute({ org }: GetAccount): Promise<Account> {
    const { credentials, subscription, org: own } = this.settings.cloud;
    if (credentials === undefined || org !== own) {
      throw new Refusal(
        "conflict",
        "The server has no Azure credentials for this organisation. Set cloud.credentials.",
      );
    }
    return Promise.resolve(accountOf(credentials, subscription));
  }
}
