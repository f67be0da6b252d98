import { type IQueryHandler, Query, QueryHandler } from "@nestjs/cqrs";
import { CloudSettings } from "../../config/cloud-settings";
import { everyVm } from "../azure/listing";
import { type ListedVm, listOf, MARK } from "../domain/ownership";
import { Operations } from "../operations";
import { type Account, Subscriptions } from "../subscriptions";

/** Every VM of the subscription, or those with a name, a tag, or a `tag=value`. */
export class ListAzureVms extends Query<ListedVm[]> {
  constructor(
    readonly account: Account,
    readonly filter?: string,
  ) {
    super();
  }
}

@QueryHandler(ListAzureVms)
export class ListAzureVmsHandler implements IQueryHandler<ListAzureVms> {
  constructor(
    private readonly settings: CloudSettings,
    private readonly subscriptions: Subscriptions,
    private readonly operations: Operations,
  ) {}

  async execute({ account, filter }: ListAzureVms): Promise<ListedVm[]> {
    await this.operations.recovered(account.subscription);
    const vms = await this.subscriptions.use(account, (arm) =>
      everyVm(arm, () => this.operations.recentVms(account.subscription)),
    );
    const listed = new Set(vms.map(({ group }) => group));
    for (const name of new Set(this.operations.overdueVms(account.subscription))) {
      if (!listed.has(name.toLowerCase()))
        vms.push({
          group: name,
          name,
          tags: { [MARK.owner]: this.settings.owner },
          statuses: ["ProvisioningState/creating"],
        });
    }
    return listOf(vms, this.settings.owner, this.settings.python_layout, filter);
  }
}
