import "reflect-metadata";
import { type DynamicModule, Module } from "@nestjs/common";
import { NestFactory } from "@nestjs/core";
import { CqrsModule } from "@nestjs/cqrs";
import { createHash } from "node:crypto";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { parentPort } from "node:worker_threads";
import { Registry } from "prom-client";
import { AZURE_PROVIDERS } from "../cloud/azure-providers";
import { cloudStreams } from "../cloud/domain/events";
import { GahpGateway } from "../cloud/gateways/gahp-gateway";
import { OpenRequests } from "../cloud/gateways/open-requests";
import { cloudSettings, CloudSettings } from "../config/cloud-settings";
import { readText, writeFile } from "../config/files";
import { gahpDataDir, openRequestsIn } from "../config/locations";
import { createLogger } from "../config/logging";
import { serverSettings } from "../config/server-settings";
import { loadSettings } from "../config/settings";
import { Catalogue } from "../core/catalogue";
import { Deadlines } from "../core/deadlines";
import { EventLog } from "../core/event-log";
import { GuardedLog } from "../core/guarded-stores";
import { Lifetime } from "../core/lifetime";
import { Runner } from "../core/runner";
import { openLog } from "../stores/open-stores";
import type { AzureRequest } from "../wire/gahp-session";
import { checkLogFormat, IDENTITY_STREAM, readOwn } from "./installation";
import { nestLogger } from "./nest-logger";

/** The composition root of `muster-gahp`'s worker thread: a command bus and an event log. */

const SYSTEM_CONFIG = "/etc/muster/gahp.yaml";

/** It appends only to streams of its own, beside whichever server is active. */
const NO_FENCE = { open: true, pass: () => Promise.resolve() };

@Module({})
class GahpModule {}

async function start(): Promise<GahpGateway> {
  const { env } = process;
  const dataDir = gahpDataDir();
  const file =
    env.MUSTER_GAHP_CONFIG || [path.join(dataDir, "gahp.yaml"), SYSTEM_CONFIG].find(fs.existsSync);
  const settings = await loadSettings(serverSettings, {
    file,
    env,
    envPrefix: "MUSTER_",
    flags: {},
  });
  fs.mkdirSync(dataDir, { recursive: true, mode: 0o700 });
  const log = await openLog(settings.stores, dataDir);
  checkLogFormat(await readOwn(log, IDENTITY_STREAM));

  const module: DynamicModule = {
    module: GahpModule,
    imports: [CqrsModule.forRoot()],
    providers: [
      { provide: EventLog, useValue: new GuardedLog(log, new Catalogue([cloudStreams]), NO_FENCE) },
      {
        provide: CloudSettings,
        useValue: cloudSettings(settings.cloud, "gahp", ownerIn(dataDir), condorAuthorities()),
      },
      { provide: OpenRequests, useValue: new OpenRequests(openRequestsIn(dataDir)) },
      { provide: Deadlines, useValue: new Deadlines(0) },
      { provide: Registry, useValue: new Registry() },
      ...[Lifetime, Runner, GahpGateway, ...AZURE_PROVIDERS],
    ],
  };
  const logger = nestLogger(createLogger(settings.log.level, settings.log.file));
  const gateway = (
    await NestFactory.createApplicationContext(module, { logger, abortOnError: false })
  ).get(GahpGateway);
  await gateway.start();
  return gateway;
}

/** Derived, so that it outlasts the loss of the directory; kept, so that it outlasts a new host name. */
function ownerIn(dataDir: string): string {
  const file = path.join(dataDir, "gahp-owner");
  if (fs.existsSync(file)) return readText(file).trim();
  const owner = `${os.hostname()}:${createHash("sha256").update(`${process.getuid?.()} ${dataDir}`).digest("hex").slice(0, 12)}`;
  writeFile(file, `${owner}\n`);
  return owner;
}

/** HTCondor passes its own choice of authorities in these. */
function condorAuthorities(): string[] {
  const { GAHP_SSL_CAFILE: file, GAHP_SSL_CADIR: directory } = process.env;
  const inside =
    directory && fs.existsSync(directory)
      ? fs
          .readdirSync(directory)
          .filter((name) => /\.\d+$/.test(name))
          .map((name) => path.join(directory, name))
      : [];
  return [file || [], inside].flat().filter(fs.existsSync);
}

// Messages wait in order until there is a listener. A failed start ends the thread, and so fails them.
void start().then((gateway) =>
  parentPort?.on("message", ({ ticket, request }: { ticket: number; request: AzureRequest }) => {
    void gateway.answer(request).then((result) => parentPort?.postMessage({ ticket, result }));
  }),
);
