import { setTimeout } from "node:timers/promises";

/** Resolves with the first truthy result of `probe`. A probe that throws is tried again. */
export async function until<T>(probe: () => T | Promise<T>, timeoutMs = 30_000) {
  const deadline = Date.now() + timeoutMs;
  const waiting = new Error(`Gave up waiting for ${probe}`);
  for (;;) {
    try {
      const result = await probe();
      if (result) return result;
    } catch (error) {
      waiting.cause = error;
    }
    if (Date.now() > deadline) throw waiting;
    await setTimeout(20);
  }
}
