import { pause } from "./bell";
import { StoreUnavailable } from "./refusal";

/** Doubles with each attempt from 0, and is spread so that a fleet does not retry in step. */
export function backOff(attempt: number, firstMs: number, mostMs: number): number {
  const ceiling = Math.min(mostMs, firstMs * 2 ** attempt);
  return ceiling / 2 + (Math.random() * ceiling) / 2;
}

/** Repeats idempotent work for as long as a store is away, for facts that nobody will send again. */
export async function untilStored<T>(work: () => Promise<T>, signal: AbortSignal): Promise<T> {
  for (let attempt = 0; ; attempt++) {
    try {
      return await work();
    } catch (error) {
      if (!(error instanceof StoreUnavailable) || signal.aborted) throw error;
      await pause(backOff(attempt, 100, 2000), signal);
    }
  }
}
