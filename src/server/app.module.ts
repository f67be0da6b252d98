import { type DynamicModule, Module } from "@nestjs/common";
import { APP_FILTER, DiscoveryModule } from "@nestjs/core";
import { AccessModule } from "../access/access.module";
import { BalancingModule } from "../balancing/balancing.module";
import { CloudModule } from "../cloud/cloud.module";
import { cloudSettings, CloudSettings } from "../config/cloud-settings";
import { Ports } from "../config/ports";
import { ServerKeys, TrustAnchor } from "../config/server-keys";
import { downDetectionSeconds, Settings } from "../config/server-settings";
import { CoreModule } from "../core/core.module";
import type { Fence } from "../core/fence";
import { ErrorFilter } from "../core/http/errors";
import { FleetModule } from "../fleet/fleet.module";
import { HistoryModule } from "../history/history.module";
import { JobsModule } from "../jobs/jobs.module";
import { KernelsModule } from "../kernels/kernels.module";
import { PoolsModule } from "../pools/pools.module";
import { RolloutsModule } from "../rollouts/rollouts.module";
import { StorageModule } from "../storage/storage.module";
import type { Stores } from "../stores/open-stores";
import { WorkflowsModule } from "../workflows/workflows.module";
import { Administrator } from "./administrator";
import { catalogue } from "./catalogue";
import { DashboardController } from "./dashboard.controller";
import { OpenApi } from "./openapi";
import { OperationsController } from "./operations.controller";

/** What exists before the modules do. */
export interface Foundations {
  readonly settings: Settings;
  readonly stores: Stores;
  readonly keys: ServerKeys;
  readonly anchor: TrustAnchor;
  readonly ports: Ports;
  readonly fence: Fence;
}

@Module({
  imports: [
    DiscoveryModule,
    AccessModule,
    FleetModule,
    JobsModule,
    HistoryModule,
    StorageModule,
    // Before workflows, so that a freed slot is offered to a waiting kernel first.
    KernelsModule,
    WorkflowsModule,
    BalancingModule,
    CloudModule,
    RolloutsModule,
    PoolsModule,
  ],
  controllers: [DashboardController, OperationsController],
  providers: [Administrator, OpenApi, { provide: APP_FILTER, useClass: ErrorFilter }],
})
export class AppModule {
  static forRoot({ settings, stores, keys, anchor, ports, fence }: Foundations): DynamicModule {
    const providers = [
      { provide: Settings, useValue: settings },
      { provide: ServerKeys, useValue: keys },
      { provide: TrustAnchor, useValue: anchor },
      {
        provide: CloudSettings,
        useValue: cloudSettings(settings.cloud, "server", `server:${keys.installation}`),
      },
      { provide: Ports, useValue: ports },
    ];
    const overdueGraceMs = downDetectionSeconds(settings) * 1000;
    return {
      module: AppModule,
      global: true,
      imports: [CoreModule.forRoot({ ...stores, catalogue, fence, overdueGraceMs })],
      providers,
      exports: providers,
    };
  }
}
