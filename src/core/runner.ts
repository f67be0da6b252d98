import { Injectable } from "@nestjs/common";
import { Counter, Registry } from "prom-client";
import { Aggregate } from "./aggregate";
import { Deadlines } from "./deadlines";
import type { Decider } from "./decider";
import { EventLog } from "./event-log";
import { type Cause, type DomainEvent, LOG_START, type Position, type Recorded } from "./events";
import { Lifetime } from "./lifetime";

const EVICTION_PERIOD_MS = 30_000;

interface Hot {
  readonly aggregate: Pick<Aggregate<never, never, never>, "busy" | "idle" | "isBehind">;
  /** Takes a turn, and so sets the deadline, that a failed append has left undone. */
  readonly catchUp: () => void;
  used: boolean;
}

/** Runs every decider. */
@Injectable()
export class Runner {
  private readonly hot = new Map<string, Hot>();
  private readonly appendedEvents: Counter;
  /** The position of this process's latest append. Queries wait for it. */
  lastWritten: Position = LOG_START;

  constructor(
    private readonly log: EventLog,
    private readonly deadlines: Deadlines,
    private readonly lifetime: Lifetime,
    metrics: Registry,
  ) {
    this.appendedEvents = new Counter({
      name: "muster_events_appended_total",
      help: "Events that this process has appended to the log",
      registers: [metrics],
    });
    lifetime.repeat("evict idle aggregates", EVICTION_PERIOD_MS, () => this.evictIdle());
  }

  /** Resolves with the command's events once they are durable. */
  execute<State, Command, Event extends DomainEvent>(
    decider: Decider<State, Command, Event>,
    id: string,
    command: NoInfer<Command>,
    cause?: Cause,
  ): Promise<Event[]> {
    const decide = (state: State, now: number): Event[] => decider.decide(command, state, now);
    return this.aggregate(decider, id).submit(decide, cause);
  }

  /** Calls `view` with an aggregate's durable state. `view` must copy what it keeps. */
  read<State, Command, Event extends DomainEvent, T>(
    decider: Decider<State, Command, Event>,
    id: string,
    view: (state: State) => T,
  ): Promise<T> {
    return this.aggregate(decider, id).read(view);
  }

  /** After a restart: takes up an unfinished aggregate and sets its deadline again. */
  async resume<State, Command, Event extends DomainEvent>(
    decider: Decider<State, Command, Event>,
    id: string,
  ): Promise<void> {
    await this.aggregate(decider, id).submit(() => []);
  }

  /** Told of every committed event, to notice those of other processes. */
  observe(event: Recorded): void {
    const hot = this.hot.get(event.stream);
    if (hot?.aggregate.isBehind(event.revision)) hot.catchUp();
  }

  async stop(): Promise<void> {
    this.deadlines.stop();
    await Promise.all([...this.hot.values()].map(({ aggregate }) => aggregate.idle()));
  }

  private aggregate<State, Command, Event extends DomainEvent>(
    decider: Decider<State, Command, Event>,
    id: string,
  ): Aggregate<State, Command, Event> {
    const stream = decider.category.stream(id);
    const hot = this.hot.get(stream);
    if (hot) {
      hot.used = true;
      // A category has one decider, so the stream's name settles the types.
      return hot.aggregate as Aggregate<State, Command, Event>;
    }

    const expire = (): void =>
      void this.lifetime.run(`act on the deadline of ${stream}`, () =>
        this.aggregate(decider, id).submit((state, now) => decider.expire?.(state, now) ?? []),
      );
    const catchUp = (): void =>
      void this.lifetime.run(`catch up with ${stream}`, () => this.resume(decider, id));
    const aggregate = new Aggregate(decider, stream, {
      log: this.log,
      deadlineIs: (at) => this.deadlines.set(stream, at, expire),
      appended: (position, events) => {
        if (position > this.lastWritten) this.lastWritten = position;
        this.appendedEvents.inc(events);
      },
    });
    this.hot.set(stream, { aggregate, catchUp, used: true });
    return aggregate;
  }

  private evictIdle(): void {
    for (const [stream, hot] of this.hot) {
      if (!hot.used && !hot.aggregate.busy && !this.deadlines.has(stream)) this.hot.delete(stream);
      hot.used = false;
    }
  }
}
