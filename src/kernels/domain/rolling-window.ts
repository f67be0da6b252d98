/** Counts what has happened in the last so many seconds. */
export class RollingWindow {
  private readonly seconds: { at: number; count: number }[] = [];
  private total = 0;

  constructor(private readonly length: number) {}

  /** Counts one more, and returns how many that makes. */
  add(now: number): number {
    const { seconds } = this;
    const at = Math.floor(now / 1000);
    while (seconds[0] && seconds[0].at <= at - this.length)
      this.total -= seconds.shift()?.count ?? 0;
    const last = seconds.at(-1);
    if (last && last.at >= at) last.count++;
    else seconds.push({ at, count: 1 });
    return ++this.total;
  }
}
