import { backOff } from "../../core/back-off";
import { pause } from "../../core/bell";
import { EventLog, type LogBatch, RevisionConflict } from "../../core/event-log";
import {
  type EventMetadata,
  LOG_START,
  type NewEvent,
  type Position,
  type Recorded,
} from "../../core/events";
import { Refusal, StoreUnavailable } from "../../core/refusal";
import { Client, leaderNamedBy, mayPass, type Offsets, PAGE_EVENTS, type Stored } from "./client";

/** Enough for a signed 64-bit offset. A segment, the first 13, is then a megabyte of log. */
const DIGITS = 19;
const MOST_ATTEMPTS = 6;

/**
 * The event log on EventStoreDB. Our streams are named `NAMESPACE.STREAM`, so the store may hold
 * others. Every position that leaves this class is that of one of our own events.
 */
export class EventStoreDbLog extends EventLog {
  private readonly url: string;
  private readonly prefix: string;
  private readonly closing = new AbortController();
  private client: Client;
  /** The last of our events, among all that lie up to `searched`. */
  private known = { head: LOG_START, searched: LOG_START };

  constructor(
    url: string,
    private readonly timeoutMs: number,
  ) {
    super();
    const [base = "", query] = url.split("?");
    const options = (query ?? "").split("&").filter(Boolean);
    const ours = options.find((option) => /^namespace=/i.test(option));
    const namespace = ours?.slice("namespace=".length) ?? "muster";
    if (!/^\w{1,64}$/.test(namespace)) {
      throw new Error(
        "Invalid configuration: stores.events: namespace must be letters, digits and _",
      );
    }
    this.prefix = `${namespace}.`;
    this.url = [base, options.filter((option) => option !== ours).join("&")]
      .filter(Boolean)
      .join("?");
    this.client = new Client(this.url, timeoutMs);
  }

  async append(stream: string, expected: number, events: readonly NewEvent[]): Promise<Position> {
    // The library would reject unhandled, and never settle the append.
    JSON.stringify(events);
    // After a failure the outcome is unknown. The same ids at the same revision are written once.
    return positionOf(
      await this.call((client) => client.append(this.prefix + stream, expected, events)),
    );
  }

  async *readStream(stream: string, fromRevision = 0): AsyncGenerator<Recorded[]> {
    for (let next = fromRevision; ; next += PAGE_EVENTS) {
      const page = await this.call((client) => client.readStream(this.prefix + stream, next));
      if (page.length > 0) yield this.ours(page);
      if (page.length < PAGE_EVENTS) return;
    }
  }

  async *readRange(first: Position, last: Position): AsyncGenerator<Recorded[]> {
    // Each page starts with the last event of the one before, ours or not.
    for (let from = first, seen = LOG_START; ; seen = from) {
      const page = await this.call((client) =>
        client.readAll(offsetsOf(from), "forwards", PAGE_EVENTS),
      );
      yield this.ours(page).filter(({ position }) => position > seen && position <= last);
      from = positionOf(page.at(-1)?.position);
      if (page.length < PAGE_EVENTS || from >= last) return;
    }
  }

  async *subscribe(after: Position, stop: AbortSignal): AsyncGenerator<LogBatch> {
    let resume = after === LOG_START ? undefined : offsetsOf(after);
    let delivered = after;
    for (let failures = 0; !stop.aborted && !this.closing.signal.aborted; failures++) {
      const { client } = this;
      try {
        for await (const batch of client.subscribe(this.prefix, resume, stop)) {
          failures = 0;
          const events = this.ours(batch.events).filter(({ position }) => position > delivered);
          delivered = events.at(-1)?.position ?? delivered;
          if (events.length > 0) yield { events, position: delivered };
          const reached = [positionOf(resume), delivered, positionOf(batch.checkpoint)]
            .sort()
            .at(-1);
          resume = reached ? offsetsOf(reached) : undefined;
        }
      } catch (error) {
        if (error instanceof Refusal) throw error;
        this.replace(client, error);
        await pause(backOff(failures, 100, 2000), stop);
      }
    }
  }

  /** The store's own head is often a system event, which no subscription of ours would reach. */
  async head(): Promise<Position> {
    const before = this.known;
    let searched: Position | undefined;
    for (let from: Offsets | "end" = "end", count = 4; ; count = PAGE_EVENTS) {
      const page: Stored[] = await this.call((client) => client.readAll(from, "backwards", count));
      searched ??= positionOf(page[0]?.position);
      const oldest = page.at(-1)?.position;
      const found = this.ours(page)[0]?.position;
      if (found || !oldest || page.length < count || positionOf(oldest) <= before.searched) {
        return (this.known = { head: found ?? before.head, searched }).head;
      }
      from = oldest;
    }
  }

  close(): Promise<void> {
    this.closing.abort();
    this.client.retire(new Error("it was closed"));
    return Promise.resolve();
  }

  /** Tries again on a new connection, a few times and for about twice the timeout. */
  private async call<T>(work: (client: Client) => Promise<T>): Promise<T> {
    const giveUpAt = performance.now() + 1.5 * this.timeoutMs;
    for (let attempt = 1; ; attempt++) {
      const { client } = this;
      try {
        this.closing.signal.throwIfAborted();
        return await work(client);
      } catch (error) {
        if (error instanceof Refusal || error instanceof RevisionConflict) throw error;
        if (mayPass(error)) this.replace(client, error);
        const spent = attempt >= MOST_ATTEMPTS || performance.now() > giveUpAt;
        if (!mayPass(error) || spent || this.closing.signal.aborted) {
          throw new StoreUnavailable("event log", error);
        }
        if (!leaderNamedBy(error)) await pause(backOff(attempt - 1, 50, 1000));
      }
    }
  }

  /** Goes to the leader if the error names one, and otherwise starts again from the URL. */
  private replace(failed: Client, error: unknown): void {
    if (failed !== this.client || this.closing.signal.aborted) return;
    const leader = leaderNamedBy(error);
    const url = leader
      ? this.url.replace(/^[^:]+:\/\/(.*@)?[^/?]*/, (_, user = "") => `esdb://${user}${leader}`)
      : this.url;
    this.client = new Client(url, this.timeoutMs);
    failed.retire(error);
  }

  private ours(events: readonly Stored[]): Recorded[] {
    return events
      .filter(({ streamId }) => streamId.startsWith(this.prefix))
      .map(({ id, type, data, metadata, streamId, revision, position }) => ({
        id,
        type,
        data: data as object,
        metadata: metadata as unknown as EventMetadata,
        stream: streamId.slice(this.prefix.length),
        revision: Number(revision),
        position: positionOf(position),
      }));
  }
}

function positionOf(offsets: Offsets | undefined): Position {
  if (!offsets) return LOG_START;
  return [offsets.commit, offsets.prepare].map((it) => String(it).padStart(DIGITS, "0")).join("");
}

function offsetsOf(position: Position): Offsets {
  if (position.length !== 2 * DIGITS || !/^\d+$/.test(position)) {
    throw new Refusal("invalid", "That is not a position in this event log.");
  }
  return { commit: BigInt(position.slice(0, DIGITS)), prepare: BigInt(position.slice(DIGITS)) };
}
