import { Module } from "@nestjs/common";
import { nodes } from "../../projections/nodes";
import { ReadModels } from "../core/read-models";
import { DescribeNodeHandler } from "./commands/describe-node.command";
import { LabelNodeHandler } from "./commands/label-node.command";
import { RecordPresenceHandler } from "./commands/record-presence.command";
import { SendToNodeHandler } from "./commands/send-to-node.command";
import { CommandChannel } from "./gateways/command-channel";
import { DiscoveryController } from "./gateways/discovery.controller";
import { Links } from "./gateways/links";
import { NodesController } from "./gateways/nodes.controller";
import { SearchController } from "./gateways/search.controller";
import { ServerHeartbeat } from "./gateways/server-heartbeat";
import { Sockets } from "./gateways/sockets";
import { GetNodeHandler } from "./queries/get-node.query";
import { ListNodesHandler } from "./queries/list-nodes.query";
import { ResolveTargetsHandler } from "./queries/resolve-targets.query";
import { Presence } from "./reactors/presence.reactor";
import { Roster } from "./roster";

@Module({
  controllers: [DiscoveryController, NodesController, SearchController],
  providers: [
    DescribeNodeHandler,
    LabelNodeHandler,
    RecordPresenceHandler,
    SendToNodeHandler,
    CommandChannel,
    Links,
    ServerHeartbeat,
    Sockets,
    GetNodeHandler,
    ListNodesHandler,
    ResolveTargetsHandler,
    Presence,
    Roster,
  ],
})
export class FleetModule {
  constructor(readModels: ReadModels) {
    readModels.register(nodes);
  }
}
