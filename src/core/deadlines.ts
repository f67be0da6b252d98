/** `setTimeout` cannot wait longer. */
const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** A timer that fires this late did so because the process was down or paused. */
const OVERDUE_MS = 1000;

/** The one scheduler of deadlines. It stores nothing: callers derive their times from events. */
export class Deadlines {
  private readonly timers = new Map<string, { at: number; timer: NodeJS.Timeout }>();
  private stopped = false;

  /**
   * @param graceMs How long an overdue deadline is put off, once. While the server was away,
   *   answers may have been waiting for it, and they deserve to be heard first.
   */
  constructor(private readonly graceMs: number) {}

  /** Replaces the deadline of `key`, or cancels it. */
  set(key: string, at: number | undefined, fire: () => void): void {
    if (this.timers.get(key)?.at === at) return;
    this.cancel(key);
    if (at === undefined || this.stopped) return;

    const wait = (until: number, mayPostpone: boolean): void => {
      const delay = Math.min(Math.max(0, until - Date.now()), LONGEST_TIMER_MS);
      const timer = setTimeout(() => {
        const late = Date.now() - until;
        if (late < 0) return wait(until, mayPostpone);
        if (late > OVERDUE_MS && mayPostpone) return wait(Date.now() + this.graceMs, false);
        this.timers.delete(key);
        fire();
      }, delay);
      this.timers.set(key, { at, timer });
    };
    wait(at, true);
  }

  cancel(key: string): void {
    clearTimeout(this.timers.get(key)?.timer);
    this.timers.delete(key);
  }

  has(key: string): boolean {
    return this.timers.has(key);
  }

  stop(): void {
    this.stopped = true;
    for (const key of this.timers.keys()) this.cancel(key);
  }
}
