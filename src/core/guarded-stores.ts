import type { Catalogue } from "./catalogue";
import {
  type Changes,
  type Collection,
  DocumentStore,
  type Range,
  type Stored,
} from "./document-store";
import { EventLog, type LogBatch } from "./event-log";
import type { NewEvent, Position, Recorded } from "./events";
import type { Fence } from "./fence";

/** The log as the contexts see it: events are upcast on their way out, and appends are fenced. */
export class GuardedLog extends EventLog {
  constructor(
    private readonly log: EventLog,
    private readonly catalogue: Catalogue,
    private readonly fence: Fence,
  ) {
    super();
  }

  async append(stream: string, expected: number, events: readonly NewEvent[]): Promise<Position> {
    if (!this.fence.open) await this.fence.pass();
    return this.log.append(stream, expected, events);
  }

  async *readStream(stream: string, fromRevision?: number): AsyncGenerator<Recorded[]> {
    for await (const page of this.log.readStream(stream, fromRevision)) yield this.upcast(page);
  }

  async *readRange(first: Position, last: Position): AsyncGenerator<Recorded[]> {
    for await (const page of this.log.readRange(first, last)) yield this.upcast(page);
  }

  async *subscribe(after: Position, signal: AbortSignal): AsyncGenerator<LogBatch> {
    for await (const { events, position } of this.log.subscribe(after, signal)) {
      yield { events: this.upcast(events), position };
    }
  }

  head(): Promise<Position> {
    return this.log.head();
  }

  close(): Promise<void> {
    return this.log.close();
  }

  private upcast(events: readonly Recorded[]): Recorded[] {
    return events.map((event) => this.catalogue.upcast(event));
  }
}

/** The document store as the contexts see it: every change is fenced. */
export class GuardedDocuments extends DocumentStore {
  constructor(
    private readonly store: DocumentStore,
    private readonly fence: Fence,
  ) {
    super();
  }

  read<Body>(from: Collection<Body>, ids: readonly string[]): Promise<Stored<Body>[]> {
    return this.store.read(from, ids);
  }

  scan<Body>(from: Collection<Body>, range: Range): Promise<Stored<Body>[]> {
    return this.store.scan(from, range);
  }

  async write<Body>(to: Collection<Body>, changes: Changes<Body>): Promise<void> {
    await this.fence.pass();
    await this.store.write(to, changes);
  }

  async removePrefix<Body>(from: Collection<Body>, prefix: string): Promise<void> {
    await this.fence.pass();
    await this.store.removePrefix(from, prefix);
  }

  async drop(name: string): Promise<void> {
    await this.fence.pass();
    await this.store.drop(name);
  }

  ping(): Promise<void> {
    return this.store.ping();
  }

  close(): Promise<void> {
    return this.store.close();
  }
}
