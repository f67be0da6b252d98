import { Module } from "@nestjs/common";
import { balancers } from "../../projections/balancers";
import { weights } from "../../projections/weights";
import { ReadModels } from "../core/read-models";
import { Audience } from "./audience";
import { Board } from "./board";
import { ChangeBalancerHandler } from "./commands/change-balancer.command";
import { DefineGroupHandler } from "./commands/define-group.command";
import { SteerMembersHandler } from "./commands/steer-members.command";
import { AgentCheck } from "./gateways/agent-check";
import { BalancingListeners } from "./gateways/balancing-listeners";
import { GroupsController } from "./gateways/groups.controller";
import { SaspGateway } from "./gateways/sasp-gateway";
import { GetGroupHandler } from "./queries/get-group.query";
import { GetHealthHandler } from "./queries/get-health.query";
import { GetWeightsHandler } from "./queries/get-weights.query";
import { ListGroupsHandler } from "./queries/list-groups.query";
import { ProbeMemberHandler } from "./queries/probe-member.query";
import { Prober } from "./reactors/prober";
import { SelectorGroups } from "./reactors/selector-groups.reactor";
import { Weigher } from "./reactors/weigher.reactor";
import { WeightLog } from "./reactors/weight-log";

@Module({
  controllers: [GroupsController],
  providers: [
    Audience,
    Board,
    ChangeBalancerHandler,
    DefineGroupHandler,
    SteerMembersHandler,
    AgentCheck,
    BalancingListeners,
    SaspGateway,
    GetGroupHandler,
    GetHealthHandler,
    GetWeightsHandler,
    ListGroupsHandler,
    ProbeMemberHandler,
    Prober,
    SelectorGroups,
    Weigher,
    WeightLog,
  ],
})
export class BalancingModule {
  constructor(readModels: ReadModels) {
    readModels.register(balancers);
    readModels.register(weights);
  }
}
