import "reflect-metadata";
import { NestFactory } from "@nestjs/core";
import type { NestFastifyApplication } from "@nestjs/platform-fastify";
import type { FastifyInstance } from "fastify";
import { Registry } from "prom-client";
import { BalancingListeners, type Identity } from "../balancing/gateways/balancing-listeners";
import { SelectorGroups } from "../balancing/reactors/selector-groups.reactor";
import { Weigher } from "../balancing/reactors/weigher.reactor";
import { CloudRecovery } from "../cloud/reactors/recovery.reactor";
import type { Logger } from "../config/logging";
import { EventLog } from "../core/event-log";
import { HandshakeAdapter } from "../core/http/websockets";
import { Lifetime } from "../core/lifetime";
import { LogTail } from "../core/log-tail";
import { ReadModels } from "../core/read-models";
import { Runner } from "../core/runner";
import { CommandChannel } from "../fleet/gateways/command-channel";
import { ServerHeartbeat } from "../fleet/gateways/server-heartbeat";
import { Sockets } from "../fleet/gateways/sockets";
import { DescriptorWatch } from "../fleet/reactors/descriptor-watch.reactor";
import { Presence } from "../fleet/reactors/presence.reactor";
import { Dispatcher } from "../jobs/reactors/dispatcher.reactor";
import { Retention } from "../jobs/reactors/retention";
import { RevokedOwners } from "../jobs/reactors/revoked-owners.reactor";
import { Hosting } from "../kernels/reactors/hosting.reactor";
import { Reaper } from "../kernels/reactors/reaper.reactor";
import { Autoscaler } from "../pools/reactors/autoscaler.reactor";
import { Rollouts } from "../rollouts/reactors/rollouts.reactor";
import { Uploads } from "../storage/uploads";
import { Expiry } from "../workflows/reactors/expiry.reactor";
import { Steering } from "../workflows/reactors/steering.reactor";
import { AppModule, type Foundations } from "./app.module";
import { createAdapter, observeRequests } from "./http";
import type { Installation } from "./installation";
import { nestLogger } from "./nest-logger";

export async function createApplication(
  foundations: Foundations,
  logger: Logger,
): Promise<NestFastifyApplication> {
  const adapter = createAdapter(foundations.fence);
  const app = await NestFactory.create<NestFastifyApplication>(
    AppModule.forRoot(foundations),
    adapter,
    {
      logger: nestLogger(logger),
      bodyParser: false,
      abortOnError: false,
    },
  );
  app.useWebSocketAdapter(new HandshakeAdapter());
  observeRequests(adapter.getInstance<FastifyInstance>(), app.get(Registry));
  return app;
}

/** In this order: no node may be heard before the jobs that it is in have been taken up. */
export async function startApplication(
  app: NestFastifyApplication,
  installation: Installation,
  identity: Identity,
): Promise<void> {
  await app.init();
  await app.getHttpAdapter().getInstance().ready();
  const head = await app.get(EventLog).head();
  await app.get(ReadModels).start(installation.logId);
  app.get(LogTail).start(head);
  await app.get(Uploads).start();
  await app.get(Dispatcher).start(installation.doubtfulBefore);
  await app.get(RevokedOwners).start();
  await app.get(Steering).start(installation.doubtfulBefore);
  await app.get(Hosting).start(installation.doubtfulBefore);
  app.get(Reaper).start();
  app.get(Expiry).start();
  app.get(Presence).start();
  app.get(DescriptorWatch).check();
  app.get(Retention).start();
  await app.get(CommandChannel).open();
  await app.get(ServerHeartbeat).start();
  await app.get(CloudRecovery).start();
  await app.get(Weigher).start();
  app.get(SelectorGroups).start();
  await app.get(BalancingListeners).open(identity);
  await app.get(Autoscaler).start();
  await app.get(Rollouts).start(installation.doubtfulBefore);
}

/** Also undoes a start that failed half-way. */
export async function stopApplication(app: NestFastifyApplication): Promise<void> {
  app.get(BalancingListeners).close();
  await app.get(Sockets).close();
  await app.get(Lifetime).end();
  await app.get(Runner).stop();
  await app.close();
}
