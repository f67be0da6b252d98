import type { EventLog } from "./event-log";
import { allOrNone } from "./in-parallel";
import { Progress } from "./progress";
import type { Projector } from "./projector";

export type AnyProjector = Pick<Projector<never>, "feed" | "progress">;

/** Brings them all to the log's present end with one reading of it, where each would make its own. */
export async function catchUp(
  projectors: readonly AnyProjector[],
  log: EventLog,
  signal: AbortSignal,
): Promise<void> {
  const head = await log.head();
  const [from = head] = projectors.map(({ progress }) => progress.position).sort();
  if (from >= head) return;
  // A subscription outlasts the store's absence in silence, and whoever waits must be told.
  const reading = new Progress("event log");
  const stop = new AbortController();
  const read = async (): Promise<void> => {
    for await (const batch of log.subscribe(from, AbortSignal.any([signal, stop.signal]))) {
      await allOrNone(projectors.map((projector) => projector.feed(batch)));
      reading.advance(batch.position);
      if (batch.position >= head) return;
    }
    throw new Error("the server is stopping");
  };
  const done = read().catch((error: unknown) => {
    reading.fail(error);
    // As it is, or a bug would pass for a store's absence and be waited out for ever.
    if (!signal.aborted && !stop.signal.aborted) throw error;
  });
  await reading.reached(head).finally(() => (stop.abort(), done));
}
