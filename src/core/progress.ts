import { Bell } from "./bell";
import { LOG_START, type Position } from "./events";
import { StoreUnavailable } from "./refusal";

/** A consumer that makes no progress for this long is given up on by those who wait for it. */
const STALL_MS = 10_000;

/** How far a consumer of the log has come, and a way to wait for it. */
export class Progress {
  private readonly moved = new Bell();
  private failure?: unknown;
  position: Position = LOG_START;
  /** How many callers are waiting. */
  waiting = 0;

  constructor(private readonly consumer: string) {}

  get healthy(): boolean {
    return this.failure === undefined;
  }

  advance(position: Position): void {
    this.position = position;
    this.failure = undefined;
    this.moved.ring();
  }

  /** Turns waiters away until the next `advance`. */
  fail(error: unknown): void {
    this.failure = error;
    this.moved.ring();
  }

  async reached(target: Position): Promise<void> {
    this.waiting++;
    try {
      // Counted in steps, so that time for which the whole process was paused does not count.
      let stalledMs = 0;
      while (this.position < target) {
        if (this.failure) throw this.unavailable(this.failure);
        if (stalledMs >= STALL_MS) throw this.unavailable("it has stopped following the log");
        const before = this.position;
        await this.moved.next(undefined, 1000);
        stalledMs = this.position === before ? stalledMs + 1000 : 0;
      }
    } finally {
      this.waiting--;
    }
  }

  private unavailable(cause: unknown): StoreUnavailable {
    return cause instanceof StoreUnavailable ? cause : new StoreUnavailable(this.consumer, cause);
  }
}
