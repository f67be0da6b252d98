/** Lets any number of loops sleep until something has happened. */
export class Bell {
  private readonly sleepers = new Set<() => void>();

  ring(): void {
    for (const wake of this.sleepers) wake();
  }

  /** Resolves at the next ring, when `signal` aborts, or after `timeoutMs`. */
  next(signal?: AbortSignal, timeoutMs?: number): Promise<void> {
    if (signal?.aborted) return Promise.resolve();
    return new Promise((resolve) => {
      const wake = (): void => {
        clearTimeout(timer);
        this.sleepers.delete(wake);
        signal?.removeEventListener("abort", wake);
        resolve();
      };
      const timer = timeoutMs === undefined ? undefined : setTimeout(wake, timeoutMs);
      this.sleepers.add(wake);
      signal?.addEventListener("abort", wake);
    });
  }
}

/** Sleeps, and wakes early without an error when `signal` aborts. */
export function pause(ms: number, signal?: AbortSignal): Promise<void> {
  return new Bell().next(signal, ms);
}

export function aborted(signal: AbortSignal): Promise<void> {
  return new Bell().next(signal);
}
