import { Module } from "@nestjs/common";
import { RecordRefusalHandler } from "./commands/record-refusal.command";
import { HistoryController } from "./gateways/history.controller";
import { ProjectionsController } from "./gateways/projections.controller";
import { RefusalAudit } from "./gateways/refusal-audit";
import { FollowHistoryHandler } from "./queries/follow-history.query";
import { SearchHistoryHandler } from "./queries/search-history.query";
import { Rebuilds } from "./rebuilds";

@Module({
  controllers: [HistoryController, ProjectionsController],
  providers: [
    RecordRefusalHandler,
    RefusalAudit,
    FollowHistoryHandler,
    SearchHistoryHandler,
    Rebuilds,
  ],
})
export class HistoryModule {}
