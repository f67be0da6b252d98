import { Module } from "@nestjs/common";
import { rollouts } from "../../projections/rollouts";
import { ReadModels } from "../core/read-models";
import { AbortRolloutHandler } from "./commands/abort-rollout.command";
import { StartRolloutHandler } from "./commands/start-rollout.command";
import { RolloutsController } from "./gateways/rollouts.controller";
import { GetRolloutHandler } from "./queries/get-rollout.query";
import { ListRolloutsHandler } from "./queries/list-rollouts.query";
import { PlanRolloutHandler } from "./queries/plan-rollout.query";
import { Drivers } from "./reactors/drivers";
import { Rollouts } from "./reactors/rollouts.reactor";
import { Inputs } from "./rollout-inputs";

@Module({
  controllers: [RolloutsController],
  providers: [
    AbortRolloutHandler,
    StartRolloutHandler,
    GetRolloutHandler,
    ListRolloutsHandler,
    PlanRolloutHandler,
    Rollouts,
    Drivers,
    Inputs,
  ],
})
export class RolloutsModule {
  constructor(readModels: ReadModels) {
    readModels.register(rollouts);
  }
}
