import { randomUUID } from "node:crypto";
import type { Decider } from "./decider";
import { type EventLog, NO_STREAM, RevisionConflict } from "./event-log";
import { type Cause, type DomainEvent, type Position, SYSTEM_ACTOR } from "./events";
import { Refusal } from "./refusal";
import { Turn } from "./turn";

const MAX_CONFLICTS = 8;

interface Waiting<State, Event> {
  decide(state: State, now: number): Event[];
  /** Absent when the server acts by itself. */
  readonly cause?: Cause;
  resolve(events: Event[]): void;
  reject(error: unknown): void;
}

/** What an aggregate needs from its runner. */
export interface AggregateHost {
  readonly log: EventLog;
  appended(position: Position, events: number): void;
  deadlineIs(at: number | undefined): void;
}

/**
 * One stream and its hot state. Commands are taken in order, and all that are waiting go into one
 * append. The state is changed before that append is durable, so nothing outside a turn may look
 * at it, and it is thrown away if the append fails.
 */
export class Aggregate<State, Command, Event extends DomainEvent> {
  private waiting: Waiting<State, Event>[] = [];
  private readers: { read(state: State): void; reject(error: unknown): void }[] = [];
  private loaded?: { state: State; revision: number };
  private correlationId?: string;
  private working?: Promise<void>;
  /** Set while `advance` has more to say than the last append could hold. */
  private unfinished = false;

  constructor(
    private readonly decider: Decider<State, Command, Event>,
    private readonly stream: string,
    private readonly host: AggregateHost,
  ) {}

  get busy(): boolean {
    return this.working !== undefined;
  }

  submit(decide: (state: State, now: number) => Event[], cause?: Cause): Promise<Event[]> {
    return new Promise((resolve, reject) => {
      this.waiting.push({ decide, cause, resolve, reject });
      this.working ??= this.work();
    });
  }

  /** Calls `view` with the state as it stands in the log. `view` must copy what it keeps. */
  read<T>(view: (state: State) => T): Promise<T> {
    return new Promise((resolve, reject) => {
      this.readers.push({ read: (state) => resolve(view(state)), reject });
      this.working ??= this.work();
    });
  }

  /**
   * Drops the hot state if the stream has gone beyond it: by another process, or by an append that
   * seemed to fail. Returns true if so.
   */
  isBehind(revision: number): boolean {
    if (this.busy || (this.loaded?.revision ?? NO_STREAM) >= revision) return false;
    this.loaded = undefined;
    return true;
  }

  async idle(): Promise<void> {
    await this.working;
  }

  private async work(): Promise<void> {
    // Commands submitted in the same tick share the first append.
    await Promise.resolve();
    let conflicts = 0;
    while (this.waiting.length + this.readers.length > 0 || this.unfinished) {
      try {
        this.loaded ??= await this.load();
        this.serveReaders(this.loaded.state);
        if (this.waiting.length > 0 || this.unfinished) await this.takeTurn(this.loaded);
        conflicts = 0;
      } catch (error) {
        this.loaded = undefined;
        if (!(error instanceof RevisionConflict)) this.failAll(error);
        else if (++conflicts >= MAX_CONFLICTS) {
          this.failAll(
            new Refusal("unavailable", `Another process keeps changing ${this.stream}.`),
          );
        }
      }
    }
    this.working = undefined;
  }

  private async load(): Promise<{ state: State; revision: number }> {
    let state = this.decider.initialState();
    let revision = NO_STREAM;
    for await (const page of this.host.log.readStream(this.stream)) {
      for (const event of page) {
        if (this.decider.category.has(event)) state = this.decider.evolve(state, event);
        revision = event.revision;
        this.correlationId = event.metadata.correlationId;
      }
    }
    return { state, revision };
  }

  private serveReaders(state: State): void {
    for (const reader of this.readers.splice(0)) {
      try {
        reader.read(state);
      } catch (error) {
        reader.reject(error);
      }
    }
  }

  private async takeTurn(loaded: { state: State; revision: number }): Promise<void> {
    const turn = new Turn(this.decider, loaded.state, Date.now());
    // Even a refusal waits for the append, because it may rest on an event in it.
    const answers: (() => void)[] = [];
    for (const command of this.waiting) {
      try {
        const events = command.decide(turn.state, turn.now);
        if (!turn.add(events, command.cause ?? this.ownCause())) break;
        if (events.length > 0 && command.cause) this.correlationId = command.cause.correlationId;
        answers.push(() => command.resolve(events));
      } catch (error) {
        if (!(error instanceof Refusal)) return this.failOnly(command, error);
        answers.push(() => command.reject(error));
      }
    }
    this.unfinished = !turn.advance(this.ownCause());

    if (turn.events.length > 0) {
      const position = await this.host.log.append(this.stream, loaded.revision, turn.events);
      this.loaded = { state: turn.state, revision: loaded.revision + turn.events.length };
      this.host.appended(position, turn.events.length);
    }
    this.waiting.splice(0, answers.length);
    this.host.deadlineIs(this.decider.deadline?.(turn.state));
    for (const answer of answers) answer();
  }

  private ownCause(): Cause {
    return { actor: SYSTEM_ACTOR, correlationId: (this.correlationId ??= randomUUID()) };
  }

  /** A bug may have left the state half changed, so the other commands start again without it. */
  private failOnly(command: Waiting<State, Event>, error: unknown): void {
    this.loaded = undefined;
    this.waiting = this.waiting.filter((other) => other !== command);
    command.reject(error);
  }

  private failAll(error: unknown): void {
    this.unfinished = false;
    for (const caller of [...this.waiting.splice(0), ...this.readers.splice(0)]) {
      caller.reject(error);
    }
  }
}
