import { setImmediate } from "node:timers/promises";
import { Bell } from "../../core/bell";
import { sortable } from "../../core/document-store";
import {
  type Append,
  EventLog,
  type LogBatch,
  NO_STREAM,
  RevisionConflict,
} from "../../core/event-log";
import {
  type EventMetadata,
  LOG_START,
  type NewEvent,
  type Position,
  type Recorded,
} from "../../core/events";
import { Refusal } from "../../core/refusal";
import { Database, type Schema } from "./database";

const SCHEMA: Schema = {
  title: "event log",
  applicationId: 0x4d55_534c,
  migrations: [
    `CREATE TABLE events (
       position INTEGER PRIMARY KEY,
       stream TEXT NOT NULL,
       revision INTEGER NOT NULL,
       id TEXT NOT NULL,
       type TEXT NOT NULL,
       data TEXT NOT NULL,
       metadata TEXT NOT NULL,
       UNIQUE (stream, revision)
     ) STRICT`,
  ],
};

const PAGE_EVENTS = 2000;
/** Ends a page early, so that a run of large events cannot fill the memory. */
const PAGE_BYTES = 4 * 1024 * 1024;
/** How soon a subscriber notices what another process has appended. */
const POLL_MS = 250;
/** Subscribers that keep up are served this process's latest events from memory. */
const RECENT_EVENTS = 20_000;
const RECENT_BYTES = 8 * 1024 * 1024;

type Row = [
  position: number,
  stream: string,
  revision: number,
  id: string,
  type: string,
  data: string,
  metadata: string,
];

export class SqliteEventLog extends EventLog {
  private readonly db: Database;
  private readonly appended = new Bell();
  /** Consecutive events, the first of which follows row `recentAfter`. */
  private recent: Recorded[] = [];
  private recentAfter = 0;
  private recentBytes = 0;

  constructor(file: string) {
    super();
    this.db = new Database(file, SCHEMA);
  }

  async append(stream: string, expected: number, events: readonly NewEvent[]): Promise<Position> {
    // Serialised here, so that an event that cannot be fails its own append and no other.
    const texts = events.map((event) => ({
      event,
      data: JSON.stringify(event.data),
      metadata: JSON.stringify(event.metadata),
    }));
    const last = await this.db.write(() => {
      if (this.revisionOf(stream) !== expected) return undefined;
      const insert = this.db.statement("INSERT INTO events VALUES (NULL, ?, ?, ?, ?, ?, ?)");
      let revision = expected;
      let row = 0;
      for (const { event, data, metadata } of texts) {
        const result = insert.run(stream, ++revision, event.id, event.type, data, metadata);
        row = Number(result.lastInsertRowid);
      }
      return row;
    });
    if (last === undefined) throw new RevisionConflict(stream, expected);

    const before = last - events.length;
    this.makeRoomAfter(before);
    texts.forEach(({ event: { id, type, data, metadata }, data: text }, i) => {
      const position = sortable(before + i + 1);
      this.recent.push({ id, type, data, metadata, stream, revision: expected + i + 1, position });
      this.recentBytes += text.length;
    });
    this.appended.ring();
    return sortable(last);
  }

  /** They share a transaction, in the order of the calls. */
  override async appendInOrder(appends: readonly Append[]): Promise<void> {
    await Promise.all(appends.map((append) => this.append(...append)));
  }

  async *readRange(first: Position, last: Position): AsyncGenerator<Recorded[]> {
    const where = "position BETWEEN ? AND ? ORDER BY position";
    for (let next = rowOf(first); ;) {
      const { events, more } = await this.page(where, next, rowOf(last));
      yield events;
      if (!more) return;
      next = Number(events.at(-1)?.position) + 1;
      await setImmediate();
    }
  }

  async *readStream(stream: string, fromRevision = 0): AsyncGenerator<Recorded[]> {
    const where = "stream = ? AND revision >= ? ORDER BY revision";
    for (let next = fromRevision; ;) {
      const { events, more } = await this.page(where, stream, next);
      if (events.length > 0) yield events;
      if (!more) return;
      next += events.length;
      await setImmediate();
    }
  }

  async *subscribe(after: Position, signal: AbortSignal): AsyncGenerator<LogBatch> {
    let row = rowOf(after);
    for (let fromMemory = false; !signal.aborted;) {
      let events = this.recentSince(row);
      // Right after our own latest append, only another process could have more, and that can wait.
      const keptUp: boolean = fromMemory && row >= this.recentAfter;
      fromMemory = events.length > 0;
      if (!fromMemory && !keptUp) {
        const page = await this.page("position > ? ORDER BY position", row);
        events = page.events;
        // Catching up must not starve the sockets.
        if (page.more) await setImmediate();
      }
      const last = events.at(-1);
      if (last) {
        row = Number(last.position);
        yield { events, position: last.position };
      } else if (this.recentAfter + this.recent.length <= row) {
        await this.appended.next(signal, POLL_MS);
      }
    }
  }

  head(): Promise<Position> {
    return this.db.read(() => {
      const row = this.db.statement("SELECT max(position) FROM events").pluck().get();
      return typeof row === "number" ? sortable(row) : LOG_START;
    });
  }

  close(): Promise<void> {
    this.db.close();
    return Promise.resolve();
  }

  private revisionOf(stream: string): number {
    const sql = "SELECT max(revision) FROM events WHERE stream = ?";
    return this.db.statement<number | null>(sql).pluck().get(stream) ?? NO_STREAM;
  }

  private page(
    where: string,
    ...values: unknown[]
  ): Promise<{ events: Recorded[]; more: boolean }> {
    return this.db.read(() => {
      const rows = this.db.statement<Row>(`SELECT * FROM events WHERE ${where}`).raw();
      const events: Recorded[] = [];
      let bytes = 0;
      for (const [row, stream, revision, id, type, data, metadata] of rows.iterate(...values)) {
        events.push({
          id,
          type,
          data: JSON.parse(data) as object,
          metadata: JSON.parse(metadata) as EventMetadata,
          stream,
          revision,
          position: sortable(row),
        });
        bytes += data.length;
        if (events.length >= PAGE_EVENTS || bytes >= PAGE_BYTES) return { events, more: true };
      }
      return { events, more: false };
    });
  }

  private recentSince(row: number): Recorded[] {
    const start = row - this.recentAfter;
    return start < 0 ? [] : this.recent.slice(start, start + PAGE_EVENTS);
  }

  /** Starts the memory afresh when it is full, or when another process has left a gap. */
  private makeRoomAfter(row: number): void {
    const full = this.recent.length > RECENT_EVENTS || this.recentBytes > RECENT_BYTES;
    if (!full && this.recentAfter + this.recent.length === row) return;
    this.recent = [];
    this.recentAfter = row;
    this.recentBytes = 0;
  }
}

function rowOf(position: Position): number {
  if (/^(\d{16})?$/.test(position)) return Number(position);
  throw new Refusal("invalid", "That is not a position in this event log.");
}
