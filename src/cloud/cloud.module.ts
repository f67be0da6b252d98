import { Module } from "@nestjs/common";
import { cloudInventory } from "../../projections/cloud-inventory";
import { cloudOperations } from "../../projections/cloud-operations";
import { ReadModels } from "../core/read-models";
import { AZURE_PROVIDERS } from "./azure-providers";
import { CloudController } from "./gateways/cloud.controller";
import { GetOperationHandler } from "./queries/get-operation.query";
import { ListInventoryHandler } from "./queries/list-inventory.query";
import { CloudRecovery } from "./reactors/recovery.reactor";

@Module({
  controllers: [CloudController],
  providers: [...AZURE_PROVIDERS, GetOperationHandler, ListInventoryHandler, CloudRecovery],
})
export class CloudModule {
  constructor(readModels: ReadModels) {
    readModels.register(cloudInventory);
    readModels.register(cloudOperations);
  }
}
