import {
  AccessDeniedError,
  EventStoreDBClient,
  jsonEvent,
  MaxAppendSizeExceededError,
  NotLeaderError,
  type RecordedEvent,
  type ResolvedEvent,
  StreamDeletedError,
  streamNameFilter,
  StreamNotFoundError,
  WrongExpectedVersionError,
} from "@eventstore/db-client";
import { setMaxListeners } from "node:events";
import type { Readable } from "node:stream";
import { Bell } from "../../core/bell";
import { NO_STREAM, RevisionConflict } from "../../core/event-log";
import type { NewEvent } from "../../core/events";
import { codeOf, Refusal } from "../../core/refusal";

/** The only file that knows the client library, and works around it. */

export interface Offsets {
  readonly commit: bigint;
  readonly prepare: bigint;
}

export type Stored = RecordedEvent;

export const PAGE_EVENTS = 500;
const GRPC_INVALID_ARGUMENT = "3";

/** Followers may serve stale reads, and a decision must not rest on one. */
const AT_LEADER = { requiresLeader: true };

/** Calls that were made just before a client was retired still need its channel. */
const CLOSE_DELAY_MS = 100;

export function leaderNamedBy(error: unknown): string | undefined {
  return error instanceof NotLeaderError
    ? `${error.leader.address}:${error.leader.port}`
    : undefined;
}

/** Whether the same call could succeed on a new connection. */
export function mayPass(error: unknown): boolean {
  return ![Refusal, RevisionConflict, AccessDeniedError].some((kind) => error instanceof kind);
}

/** One connection. It is never repaired: after any failure it is retired, and another is made. */
export class Client {
  private readonly retiring = new AbortController();
  private readonly library: EventStoreDBClient;
  private used = false;

  constructor(
    url: string,
    private readonly timeoutMs: number,
  ) {
    setMaxListeners(0, this.retiring.signal);
    try {
      this.library = EventStoreDBClient.connectionString(url);
    } catch (error) {
      // The library's message quotes the URL, which may hold a password.
      const cause = /certificate|userCertFile/.test(String(error))
        ? "a certificate file is missing"
        : "it is malformed";
      throw new Error(`Invalid configuration: stores.events: ${cause}`);
    }
    Object.assign(this.library, {
      // This keeps appends off BatchAppend, which ignores deadlines and keeps one table of pending
      // calls for the whole process: after any client's failure, the next answer throws uncaught.
      supports: () => Promise.resolve(false),
      // The library's own reconnection rejects unhandled when discovery fails.
      handleError: () => Promise.resolve(),
    });
  }

  async append(stream: string, expected: number, events: readonly NewEvent[]): Promise<Offsets> {
    const proposed = events.map(({ id, type, data, metadata }) =>
      jsonEvent({ id, type, data: { ...data }, metadata: { ...metadata } }),
    );
    const expectedRevision = expected === NO_STREAM ? "no_stream" : BigInt(expected);
    const options = { ...AT_LEADER, expectedRevision, deadline: this.timeoutMs } as const;
    try {
      const { success, position } = await this.bounded(() =>
        this.library.appendToStream(stream, proposed, options),
      );
      if (!success) throw new RevisionConflict(stream, expected);
      // The answer to a repeat may lack the position, which the stream itself has.
      const offsets =
        position ?? (await this.readStream(stream, expected + events.length))[0]?.position;
      if (!offsets)
        throw new Error("the server gave no position; it must be version 22.10 or later");
      return offsets;
    } catch (error) {
      if (error instanceof WrongExpectedVersionError) throw new RevisionConflict(stream, expected);
      throw translated(error);
    }
  }

  async readStream(stream: string, fromRevision: number): Promise<Stored[]> {
    const options = { ...AT_LEADER, fromRevision: BigInt(fromRevision), maxCount: PAGE_EVENTS };
    try {
      return await this.whole(this.library.readStream(stream, options));
    } catch (error) {
      if (error instanceof StreamNotFoundError) return [];
      throw error;
    }
  }

  /** Forwards it includes `from`, and backwards it does not. */
  readAll(
    from: Offsets | "end",
    direction: "forwards" | "backwards",
    maxCount: number,
  ): Promise<Stored[]> {
    return this.whole(
      this.library.readAll({ ...AT_LEADER, fromPosition: from, direction, maxCount }),
    );
  }

  /**
   * Yields events, and with them a later place to resume from if the server has named one. It ends
   * quietly only when `signal` aborts.
   */
  async *subscribe(
    prefix: string,
    after: Offsets | undefined,
    signal: AbortSignal,
  ): AsyncGenerator<{ events: Stored[]; checkpoint?: Offsets }> {
    this.used = true;
    const news = new Bell();
    let checkpoint: Offsets | undefined;
    let failure: Error | undefined;
    const fail = (error: unknown): void => {
      failure ??= translated(error);
      news.ring();
    };
    const retired = (): void => fail(this.retiring.signal.reason);
    const checkpointReached = (_: unknown, position: Offsets): void => {
      checkpoint = position;
      news.ring();
    };
    const filter = streamNameFilter({ prefixes: [prefix], checkpointReached });
    const subscription = this.library.subscribeToAll(
      { ...AT_LEADER, fromPosition: after ?? "start", filter },
      { highWaterMark: PAGE_EVENTS },
    );
    subscription.on("readable", () => news.ring());
    subscription.on("error", fail).on("end", () => fail(new Error("the subscription ended")));
    this.retiring.signal.addEventListener("abort", retired);
    try {
      while (!signal.aborted) {
        const events = take(subscription, PAGE_EVENTS);
        // A checkpoint is announced ahead of the events before it, and is safe only after them.
        const safe = events.length < PAGE_EVENTS ? checkpoint : undefined;
        if (safe) checkpoint = undefined;
        if (events.length > 0 || safe) yield { events, checkpoint: safe };
        else if (failure) throw failure;
        else await news.next(signal);
      }
    } finally {
      this.retiring.signal.removeEventListener("abort", retired);
      subscription.unsubscribe().catch(() => undefined);
    }
  }

  /** Fails every call that is under way. */
  retire(reason: unknown): void {
    this.retiring.abort(reason);
    if (!this.used) return;
    const { getChannel } = this.library as unknown as {
      getChannel: () => Promise<{ close(): void }>;
    };
    setTimeout(() => {
      getChannel().then(
        (channel) => channel.close(),
        () => undefined,
      );
    }, CLOSE_DELAY_MS).unref();
  }

  /** A cancelled read ends without an error, cut short, so only one that ends by itself counts. */
  private async whole(read: Readable & { cancel(): Promise<void> }): Promise<Stored[]> {
    try {
      return await this.bounded((stillAlive) => {
        const events: Stored[] = [];
        return new Promise<Stored[]>((resolve, reject) => {
          read.on("error", reject).on("end", () => resolve(events));
          read.on("data", ({ event }: ResolvedEvent) => {
            if (event) events.push(event);
            stillAlive();
          });
        });
      });
    } catch (error) {
      read.cancel().catch(() => undefined);
      throw translated(error);
    }
  }

  /** The library's deadline covers neither reads nor discovery. */
  private bounded<T>(call: (stillAlive: () => void) => Promise<T>): Promise<T> {
    this.used = true;
    const { signal } = this.retiring;
    return new Promise<T>((resolve, reject) => {
      const retired = (): void => reject(translated(signal.reason));
      const silent = (): void => reject(new Error(`no answer in ${this.timeoutMs / 1000} s`));
      const timer = setTimeout(silent, this.timeoutMs).unref();
      signal.addEventListener("abort", retired);
      void call(() => timer.refresh())
        .then(resolve, reject)
        .finally(() => {
          clearTimeout(timer);
          signal.removeEventListener("abort", retired);
        });
    });
  }
}

function take(subscription: Readable, most: number): Stored[] {
  const events: Stored[] = [];
  while (events.length < most) {
    const resolved = subscription.read() as ResolvedEvent | null;
    if (resolved === null) break;
    if (resolved.event) events.push(resolved.event);
  }
  return events;
}

function translated(error: unknown): Error {
  if (error instanceof MaxAppendSizeExceededError) {
    return new Refusal("too_large", "This change is over the event store's limit on one append.");
  }
  if (error instanceof StreamDeletedError) {
    return new Refusal("conflict", `Stream ${error.streamName} was deleted in the event store.`);
  }
  if (codeOf(error) === GRPC_INVALID_ARGUMENT) {
    return new Refusal("invalid", "That is not a position in this event log.");
  }
  return error as Error;
}
