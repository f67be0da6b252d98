import { Module } from "@nestjs/common";
import { kernels, liveKernels } from "../../projections/kernels";
import { ReadModels } from "../core/read-models";
import { AttachToKernelHandler } from "./commands/attach-to-kernel.command";
import { CallKernelHandler } from "./commands/call-kernel.command";
import { ChangeKernelHandler } from "./commands/change-kernel.command";
import { RunCodeHandler } from "./commands/run-code.command";
import { StartKernelHandler } from "./commands/start-kernel.command";
import { StopKernelHandler } from "./commands/stop-kernel.command";
import { Dialer } from "./dialer";
import { Allowance } from "./gateways/allowance";
import { EventsController } from "./gateways/events.controller";
import { ExecuteGateway } from "./gateways/execute.gateway";
import { FilesController } from "./gateways/files.controller";
import { KernelsController } from "./gateways/kernels.controller";
import { LinkGateway, LinksController } from "./gateways/links.controller";
import { ManagerController } from "./gateways/manager.controller";
import { PolledRuns } from "./gateways/polled-runs";
import { SessionsController } from "./gateways/sessions.controller";
import { StreamsController } from "./gateways/streams.controller";
import { TerminalGateway } from "./gateways/terminal.gateway";
import { TunnelGateway } from "./gateways/tunnel.gateway";
import { KernelPayloads } from "./kernel-payloads";
import { LiveKernels } from "./live-kernels";
import { AwaitKernelHandler } from "./queries/await-kernel.query";
import { GetKernelHandler } from "./queries/get-kernel.query";
import { ListKernelsHandler } from "./queries/list-kernels.query";
import { ListWaitingKernelsHandler } from "./queries/list-waiting-kernels.query";
import { ResolveOwnerHandler } from "./queries/resolve-owner.query";
import { Hosting } from "./reactors/hosting.reactor";
import { Placer } from "./reactors/placer.reactor";
import { Reaper } from "./reactors/reaper.reactor";

@Module({
  controllers: [
    EventsController,
    FilesController,
    KernelsController,
    LinksController,
    ManagerController,
    SessionsController,
    StreamsController,
  ],
  providers: [
    AttachToKernelHandler,
    CallKernelHandler,
    ChangeKernelHandler,
    RunCodeHandler,
    StartKernelHandler,
    StopKernelHandler,
    Dialer,
    Allowance,
    ExecuteGateway,
    LinkGateway,
    PolledRuns,
    TerminalGateway,
    TunnelGateway,
    KernelPayloads,
    LiveKernels,
    AwaitKernelHandler,
    GetKernelHandler,
    ListKernelsHandler,
    ListWaitingKernelsHandler,
    ResolveOwnerHandler,
    Hosting,
    Placer,
    Reaper,
  ],
})
export class KernelsModule {
  constructor(readModels: ReadModels) {
    readModels.register(kernels);
    readModels.register(liveKernels);
  }
}
