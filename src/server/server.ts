import "reflect-metadata";
import { NestFactory } from "@nestjs/core";
import type { NestFastifyApplication } from "@nestjs/platform-fastify";
import type { FastifyInstance } from "fastify";
import { rmSync } from "node:fs";
import path from "node:path";
import { Registry } from "prom-client";
import { lockDirectory } from "../config/directory-lock";
import { writeJson } from "../config/files";
import { adminProfileIn } from "../config/locations";
import type { Logger } from "../config/logging";
import { hostAndPort, type Listener, Ports } from "../config/ports";
import type { Profile } from "../config/profile";
import { ServerKeys } from "../config/server-keys";
import type { Settings } from "../config/server-settings";
import { EventLog } from "../core/event-log";
import { Lifetime } from "../core/lifetime";
import { LogTail } from "../core/log-tail";
import { ReadModels } from "../core/read-models";
import { Runner } from "../core/runner";
import { Sessions } from "../core/sessions";
import { CommandChannel } from "../fleet/gateways/command-channel";
import { ServerHeartbeat } from "../fleet/gateways/server-heartbeat";
import { Sockets } from "../fleet/gateways/sockets";
import { Presence } from "../fleet/reactors/presence.reactor";
import { Dispatcher } from "../jobs/reactors/dispatcher.reactor";
import { Retention } from "../jobs/reactors/retention";
import { openStores } from "../stores/open-stores";
import { Administrator } from "./administrator";
import { AppModule, type Foundations } from "./app.module";
import { CertificateAuthority } from "./certificate-authority";
import { createAdapter, Listeners, observeRequests } from "./http";
import { nestLogger } from "./nest-logger";
import { loadTls, WILDCARD_ADDRESSES } from "./tls";

/** Time for a predecessor that is still stopping. */
const LOCK_WAIT_MS = 3000;

export interface RunningServer {
  readonly endpoints: { readonly http: string; readonly https: string };
  readonly profile: Profile;
  readonly firstStart: boolean;
  /** Writes `admin.json` and `endpoints.json`, which tell scripts that the server is ready. */
  announce(): void;
  stop(): Promise<void>;
}

/** Registers a step that undoes part of the start. The steps run last to first. */
type Defer = (step: () => unknown) => void;

export async function startServer(settings: Settings, logger: Logger): Promise<RunningServer> {
  const steps: (() => unknown)[] = [];
  const stop = async (): Promise<void> => {
    for (const step of steps.splice(0).reverse()) await step();
  };
  try {
    return { ...(await assemble(settings, logger, (step) => void steps.push(step))), stop };
  } catch (error) {
    await stop();
    throw error;
  }
}

async function assemble(
  settings: Settings,
  logger: Logger,
  defer: Defer,
): Promise<Omit<RunningServer, "stop">> {
  const dataDir = settings.data_dir;
  defer(await lockDirectory(dataDir, LOCK_WAIT_MS));
  const endpointsFile = path.join(dataDir, "endpoints.json");
  rmSync(endpointsFile, { force: true });

  const keys = await ServerKeys.load(dataDir);
  const authority = await CertificateAuthority.load(dataDir, keys.installation);
  const tls = await loadTls(settings, authority);
  const ports = new Ports(settings);
  const stores = await openStores(settings.stores, dataDir);
  defer(() => Promise.all([stores.log.close(), stores.documents.close()]));

  const app = await createApp({ settings, stores, keys, anchor: tls.anchor, ports }, logger, defer);
  await startContexts(app, defer);
  const { firstStart, credentials } = await app.get(Administrator).ensure(authority);

  const listeners = new Listeners(settings, ports);
  defer(() => {
    rmSync(endpointsFile, { force: true });
    const closed = listeners.close();
    app.get(Sessions).closeAll();
    return closed;
  });
  await listeners.open(app.getHttpAdapter().getInstance(), tls);

  const local = (bind: string, listener: Listener): string =>
    hostAndPort(WILDCARD_ADDRESSES.includes(bind) ? "127.0.0.1" : bind, ports.of(listener));
  // A supplied certificate is good only for the server's public name.
  const named = settings.https.cert && ports.addressFor(settings.bind, "https.port");
  const endpoints = {
    http: `http://${local(settings.http.bind, "http.port")}`,
    https: `https://${named && settings.advertise ? named : local(settings.bind, "https.port")}`,
  };
  const profile = { url: endpoints.https, ...credentials, caFile: tls.anchorFile };
  const announce = (): void => {
    writeJson(adminProfileIn(dataDir), profile);
    writeJson(endpointsFile, endpoints, 0o644);
    logger.info({ ...endpoints, dataDir }, "Muster is ready");
  };
  return { endpoints, profile, firstStart, announce };
}

async function createApp(
  foundations: Foundations,
  logger: Logger,
  defer: Defer,
): Promise<NestFastifyApplication> {
  const adapter = createAdapter();
  const app = await NestFactory.create<NestFastifyApplication>(
    AppModule.forRoot(foundations),
    adapter,
    { logger: nestLogger(logger), bodyParser: false, abortOnError: false },
  );
  defer(async () => {
    await app.get(Lifetime).end();
    await app.get(Runner).stop();
    await app.close();
  });
  observeRequests(adapter.getInstance<FastifyInstance>(), app.get(Registry));
  return app.init();
}

/** In this order: no node may be heard before the jobs that it is in have been taken up. */
async function startContexts(app: NestFastifyApplication, defer: Defer): Promise<void> {
  const head = await app.get(EventLog).head();
  await app.get(ReadModels).start(head);
  app.get(LogTail).start(head);
  await app.get(Dispatcher).start();
  app.get(Presence).start();
  app.get(Retention).start();

  defer(() => app.get(Sockets).close());
  await app.get(CommandChannel).open();
  await app.get(ServerHeartbeat).start();
}
