import { type DynamicModule, Module } from "@nestjs/common";
import { CqrsModule } from "@nestjs/cqrs";
import { Registry } from "prom-client";
import { Catalogue } from "./catalogue";
import { Deadlines } from "./deadlines";
import { DocumentStore } from "./document-store";
import { EventLog } from "./event-log";
import { Fence } from "./fence";
import { GuardedDocuments, GuardedLog } from "./guarded-stores";
import { Feeds } from "./http/feeds";
import { Lifetime } from "./lifetime";
import { LogSearch } from "./log-search";
import { LogTail } from "./log-tail";
import { Past } from "./past";
import { Payloads } from "./payloads";
import { ReadModels } from "./read-models";
import { Runner } from "./runner";
import { Sessions } from "./sessions";

export interface CoreOptions {
  readonly log: EventLog;
  readonly documents: DocumentStore;
  readonly catalogue: Catalogue;
  readonly fence: Fence;
  /** See `Deadlines`. */
  readonly overdueGraceMs: number;
}

@Module({})
export class CoreModule {
  static forRoot({ log, documents, catalogue, fence, overdueGraceMs }: CoreOptions): DynamicModule {
    const providers = [
      { provide: EventLog, useValue: new GuardedLog(log, catalogue, fence) },
      { provide: DocumentStore, useValue: new GuardedDocuments(documents, fence) },
      { provide: Catalogue, useValue: catalogue },
      { provide: Fence, useValue: fence },
      { provide: Deadlines, useValue: new Deadlines(overdueGraceMs) },
      { provide: Registry, useValue: new Registry() },
      Lifetime,
      Runner,
      LogTail,
      ReadModels,
      LogSearch,
      Past,
      Payloads,
      Sessions,
      Feeds,
    ];
    return {
      module: CoreModule,
      global: true,
      // By default each handler looks up each event's metadata, and every heartbeat is an event.
      imports: [CqrsModule.forRoot({ eventIdProvider: { getEventId: ({ name }) => name } })],
      providers,
      exports: providers,
    };
  }
}
