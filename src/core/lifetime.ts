import { Injectable, Logger } from "@nestjs/common";
import { setMaxListeners } from "node:events";
import { setImmediate } from "node:timers/promises";
import { untilStored } from "./back-off";
import { pause } from "./bell";

/** Owns the server's background work, so that one call stops all of it. */
@Injectable()
export class Lifetime {
  private readonly logger = new Logger("background");
  private readonly ending = new AbortController();
  private readonly running = new Set<Promise<void>>();
  readonly signal = this.ending.signal;

  constructor() {
    setMaxListeners(0, this.signal);
  }

  /** Runs idempotent work, again if a store is away. A failure is logged and never thrown. */
  run(what: string, work: () => Promise<unknown>): Promise<void> {
    const task: Promise<void> = this.persist(work).then(
      () => void this.running.delete(task),
      (error: unknown) => {
        this.running.delete(task);
        if (!this.signal.aborted) this.logger.error({ msg: `Could not ${what}`, err: error });
      },
    );
    this.running.add(task);
    return task;
  }

  /** Repeats idempotent work while a store is away, and throws any other failure. */
  persist<T>(work: () => Promise<T>): Promise<T> {
    return untilStored(work, this.signal);
  }

  /** Runs `work` again and again, with `pauseMs` between the end of one run and the next. */
  repeat(what: string, pauseMs: number, work: () => unknown): void {
    void this.run(what, async () => {
      for (;;) {
        await pause(pauseMs, this.signal);
        if (this.signal.aborted) return;
        await this.run(what, async () => await work());
      }
    });
  }

  /**
   * Gives a function that asks for `work`. Requests within `gatherMs` share a run, runs never
   * overlap, and those made during one get one more.
   */
  onDemand(what: string, work: () => Promise<unknown>, gatherMs = 0): () => void {
    let [wanted, running] = [false, false];
    const serve = async (): Promise<void> => {
      running = true;
      while (wanted && !this.signal.aborted) {
        if (gatherMs > 0) await pause(gatherMs, this.signal);
        wanted = false;
        if (!this.signal.aborted) await this.run(what, work);
      }
      running = false;
    };
    return () => {
      wanted = true;
      if (!running) void serve();
    };
  }

  async end(): Promise<void> {
    this.ending.abort();
    while (this.running.size > 0) {
      await Promise.all(this.running);
      // Work that was queued behind these starts now.
      await setImmediate();
    }
  }
}
