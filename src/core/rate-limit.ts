const MAX_KEYS = 100_000;

/** A token bucket for each key, which holds at most `burst` tokens. */
export class RateLimit {
  private readonly buckets = new Map<string, { tokens: number; at: number }>();

  constructor(
    private readonly perSecond: number,
    private readonly burst: number,
  ) {}

  /** Takes one token, if there is one. */
  allows(key: string, now: number): boolean {
    let bucket = this.buckets.get(key);
    if (!bucket) {
      if (this.buckets.size >= MAX_KEYS) this.buckets.clear();
      this.buckets.set(key, (bucket = { tokens: this.burst, at: now }));
    }
    const earned = (Math.max(0, now - bucket.at) * this.perSecond) / 1000;
    bucket.tokens = Math.min(this.burst, bucket.tokens + earned);
    bucket.at = now;
    if (bucket.tokens < 1) return false;
    bucket.tokens--;
    return true;
  }
}
