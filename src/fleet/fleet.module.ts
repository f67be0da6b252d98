import { Module } from "@nestjs/common";
import { nodes } from "../../projections/nodes";
import { ReadModels } from "../core/read-models";
import { Capacity } from "./capacity";
import { ClaimSlotsHandler } from "./commands/claim-slots.command";
import { DescribeNodeHandler } from "./commands/describe-node.command";
import { DrainNodeHandler } from "./commands/drain-node.command";
import { ExpectHostHandler } from "./commands/expect-host.command";
import { HoldSlotsHandler } from "./commands/hold-slots.command";
import { LabelNodeHandler } from "./commands/label-node.command";
import { RecordPresenceHandler } from "./commands/record-presence.command";
import { ReleaseSlotsHandler } from "./commands/release-slots.command";
import { SendToNodeHandler } from "./commands/send-to-node.command";
import { CommandChannel } from "./gateways/command-channel";
import { DiscoveryController } from "./gateways/discovery.controller";
import { FleetFeedController } from "./gateways/fleet-feed.controller";
import { Links } from "./gateways/links";
import { NodesController } from "./gateways/nodes.controller";
import { SearchController } from "./gateways/search.controller";
import { ServerHeartbeat } from "./gateways/server-heartbeat";
import { Sockets } from "./gateways/sockets";
import { GetNodeHandler } from "./queries/get-node.query";
import { ListHostsHandler } from "./queries/list-hosts.query";
import { ListNodesHandler } from "./queries/list-nodes.query";
import { ListVitalsHandler } from "./queries/list-vitals.query";
import { ResolveTargetsHandler } from "./queries/resolve-targets.query";
import { DescriptorWatch } from "./reactors/descriptor-watch.reactor";
import { Presence } from "./reactors/presence.reactor";
import { Roster } from "./roster";

@Module({
  controllers: [DiscoveryController, FleetFeedController, NodesController, SearchController],
  providers: [
    Capacity,
    ClaimSlotsHandler,
    DescribeNodeHandler,
    DrainNodeHandler,
    ExpectHostHandler,
    HoldSlotsHandler,
    LabelNodeHandler,
    RecordPresenceHandler,
    ReleaseSlotsHandler,
    SendToNodeHandler,
    CommandChannel,
    Links,
    ServerHeartbeat,
    Sockets,
    GetNodeHandler,
    ListHostsHandler,
    ListNodesHandler,
    ListVitalsHandler,
    ResolveTargetsHandler,
    DescriptorWatch,
    Presence,
    Roster,
  ],
})
export class FleetModule {
  constructor(readModels: ReadModels) {
    readModels.register(nodes);
  }
}
