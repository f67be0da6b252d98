import { LOG_START, type NewEvent, type Position, type Recorded } from "./events";

/** EventStoreDB's limit, kept on every store so that any log can move to any other. */
export const MAX_APPEND_BYTES = 1024 * 1024;

/** The expected revision of a stream that has no events. */
export const NO_STREAM = -1;

export class RevisionConflict extends Error {
  constructor(stream: string, expected: number) {
    super(`Stream ${stream} is no longer at revision ${expected}`);
    this.name = "RevisionConflict";
  }
}

export type Append = [stream: string, expectedRevision: number, events: readonly NewEvent[]];

export interface LogBatch {
  readonly events: readonly Recorded[];
  /** Every event up to here has been delivered. */
  readonly position: Position;
}

/** The port to the event log. Every method fails with `StoreUnavailable` if the store is away. */
export abstract class EventLog {
  /**
   * Appends at least one event to one stream, all or none, and resolves with the position of the
   * last once they are durable. Fails with `RevisionConflict` if the stream has moved on.
   */
  abstract append(
    stream: string,
    expectedRevision: number,
    events: readonly NewEvent[],
  ): Promise<Position>;

  /** Makes several appends, which land in this order. Nothing else may be writing to their streams. */
  async appendInOrder(appends: readonly Append[]): Promise<void> {
    for (const append of appends) await this.append(...append);
  }

  /** One stream, in pages, from `fromRevision` to its present end. */
  abstract readStream(stream: string, fromRevision?: number): AsyncIterable<readonly Recorded[]>;

  /** All streams' events from the one at `first` to the one at `last`, in pages. */
  abstract readRange(first: Position, last: Position): AsyncIterable<readonly Recorded[]>;

  /** Everything after `after`, then whatever any process appends, until `signal` aborts. It outlasts the store's absences. */
  abstract subscribe(after: Position, signal: AbortSignal): AsyncIterable<LogBatch>;

  /** The position of the last event. */
  abstract head(): Promise<Position>;

  abstract close(): Promise<void>;
}

/** Every event that is in the log now, in pages. */
export async function* wholeLog(log: EventLog): AsyncGenerator<readonly Recorded[]> {
  const head = await log.head();
  if (head === LOG_START) return;
  for await (const { events, position } of log.subscribe(LOG_START, new AbortController().signal)) {
    yield events.filter((event) => event.position <= head);
    if (position >= head) return;
  }
}
