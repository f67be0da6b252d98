import { Module } from "@nestjs/common";
import { pools } from "../../projections/pools";
import { ReadModels } from "../core/read-models";
import { AgentPackage } from "./agent-package";
import { Census } from "./census";
import { ChangePoolHandler } from "./commands/change-pool.command";
import { CreatePoolHandler } from "./commands/create-pool.command";
import { PackageController } from "./gateways/package.controller";
import { PoolsController } from "./gateways/pools.controller";
import { ListPoolsHandler } from "./queries/list-pools.query";
import { Autoscaler } from "./reactors/autoscaler.reactor";
import { Resizer } from "./reactors/resizer";

@Module({
  controllers: [PackageController, PoolsController],
  providers: [
    AgentPackage,
    Census,
    ChangePoolHandler,
    CreatePoolHandler,
    ListPoolsHandler,
    Autoscaler,
    Resizer,
  ],
})
export class PoolsModule {
  constructor(readModels: ReadModels) {
    readModels.register(pools);
  }
}
