import { type DynamicModule, Module } from "@nestjs/common";
import { CqrsModule } from "@nestjs/cqrs";
import { Registry } from "prom-client";
import { Deadlines } from "./deadlines";
import { DocumentStore } from "./document-store";
import { EventLog } from "./event-log";
import { Feeds } from "./http/feeds";
import { Lifetime } from "./lifetime";
import { LogTail } from "./log-tail";
import { Payloads } from "./payloads";
import { ReadModels } from "./read-models";
import { Runner } from "./runner";
import { Sessions } from "./sessions";

export interface CoreOptions {
  readonly log: EventLog;
  readonly documents: DocumentStore;
  /** See `Deadlines`. */
  readonly overdueGraceMs: number;
}

@Module({})
export class CoreModule {
  static forRoot({ log, documents, overdueGraceMs }: CoreOptions): DynamicModule {
    const providers = [
      { provide: EventLog, useValue: log },
      { provide: DocumentStore, useValue: documents },
      { provide: Deadlines, useValue: new Deadlines(overdueGraceMs) },
      { provide: Registry, useValue: new Registry() },
      Lifetime,
      Runner,
      LogTail,
      ReadModels,
      Payloads,
      Sessions,
      Feeds,
    ];
    return {
      module: CoreModule,
      global: true,
      imports: [CqrsModule.forRoot()],
      providers,
      exports: providers,
    };
  }
}
