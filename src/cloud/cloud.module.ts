import { Module } from "@nestjs/common";
import { cloudInventory } from "../../projections/cloud-inventory";
import { cloudOperations } from "../../projections/cloud-operations";
import { ReadModels } from "../core/read-models";
import { AZURE_PROVIDERS } from "./azure-providers";
import { CloudController } from "./gateways/cloud.controller";
import { GetAccountHandler } from "./queries/get-account.query";
import { GetOperationHandler } from "./queries/get-operation.query";
import { ListInstancesHandler } from "./queries/list-instances.query";
import { ListInventoryHandler } from "./queries/list-inventory.query";
import { ListOperationsHandler } from "./queries/list-operations.query";
import { CloudRecovery } from "./reactors/recovery.reactor";

@Module({
  controllers: [CloudController],
  providers: [
    ...AZURE_PROVIDERS,
    GetAccountHandler,
    GetOperationHandler,
    ListInstancesHandler,
    ListOperationsHandler,
    ListInventoryHandler,
    CloudRecovery,
  ],
})
export class CloudModule {
  constructor(readModels: ReadModels) {
    readModels.register(cloudInventory);
    readModels.register(cloudOperations);
  }
}
