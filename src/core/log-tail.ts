import { Injectable } from "@nestjs/common";
import { EventBus } from "@nestjs/cqrs";
import { Bell } from "./bell";
import { EventLog } from "./event-log";
import { LOG_START, type Position, type Recorded } from "./events";
import { Lifetime } from "./lifetime";
import { Progress } from "./progress";
import { Runner } from "./runner";

/**
 * Published on the event bus for events committed while this server runs, in log order, and never
 * for older ones. Reactors handle it.
 */
export class Committed {
  constructor(readonly events: readonly Recorded[]) {}
}

/** Follows the end of the log for everything that acts on new events. */
@Injectable()
export class LogTail {
  private readonly progress = new Progress("event log");
  private readonly mirrors: ((event: Recorded) => void)[] = [];
  private readonly followers = new Map<string, Set<{ bell: Bell; behind: boolean }>>();
  /** The end of what reactors have been, or are being, told. It can be ahead of the append's answer. */
  announced: Position = LOG_START;

  constructor(
    private readonly log: EventLog,
    private readonly runner: Runner,
    private readonly eventBus: EventBus,
    private readonly lifetime: Lifetime,
  ) {}

  start(after: Position): void {
    this.announced = after;
    this.progress.advance(after);
    void this.lifetime.run("follow the log", async () => {
      for await (const batch of this.log.subscribe(this.progress.position, this.lifetime.signal)) {
        this.announced = batch.position;
        this.deliver(batch.events);
        this.progress.advance(batch.position);
      }
      this.progress.fail("the server is stopping");
    });
  }

  /** Resolves when mirrors and reactors have seen all that this process has appended. */
  caughtUp(): Promise<void> {
    return this.reached(this.runner.lastWritten);
  }

  reached(position: Position): Promise<void> {
    return this.progress.reached(position);
  }

  /** `apply` sees each event before any reactor does. */
  mirror(apply: (event: Recorded) => void): void {
    this.mirrors.push(apply);
  }

  /**
   * A stream's events from `fromRevision`, then its new ones, with an empty page after each look
   * that found none. It reads the log at the consumer's pace, so a slow consumer costs no memory.
   */
  async *follow(
    stream: string,
    fromRevision: number,
    signal: AbortSignal,
  ): AsyncGenerator<readonly Recorded[]> {
    const follower = { bell: new Bell(), behind: true };
    const followers = this.followers.get(stream) ?? new Set();
    this.followers.set(stream, followers.add(follower));
    try {
      for (let next = fromRevision; !signal.aborted;) {
        if (!follower.behind) await follower.bell.next(signal);
        follower.behind = false;
        const before = next;
        for await (const page of this.log.readStream(stream, next)) {
          next += page.length;
          yield page;
        }
        if (next === before) yield [];
      }
    } finally {
      followers.delete(follower);
      if (followers.size === 0) this.followers.delete(stream);
    }
  }

  /** Makes the followers of `stream` look again. */
  nudge(stream: string): void {
    for (const follower of this.followers.get(stream) ?? []) {
      follower.behind = true;
      follower.bell.ring();
    }
  }

  private deliver(events: readonly Recorded[]): void {
    if (events.length === 0) return;
    for (const event of events) {
      this.runner.observe(event);
      for (const apply of this.mirrors) apply(event);
      this.nudge(event.stream);
    }
    this.eventBus.publish(new Committed(events));
  }
}
