import type { Recorded } from "../events";
import { LogTail } from "../log-tail";
import type { FeedEvent, FeedSource } from "./feeds";

/**
 * One stream as a feed, from its start to the event that is told as `end`. That one has no id, so a
 * client that asks again is told of it again.
 *
 * @param ended Said in its place if the stream has no more.
 */
export function streamFeed(
  tail: LogTail,
  stream: string,
  tell: (event: Recorded) => FeedEvent | undefined,
  ended?: FeedEvent,
): FeedSource {
  return async function* (lastEventId, signal): AsyncGenerator<FeedEvent[], void, void> {
    const from = Number(/^\d{1,15}$/.exec(lastEventId ?? "")?.[0] ?? 0);
    for await (const page of tail.follow(stream, from, signal)) {
      if (page.length === 0 && ended) return yield [ended];
      const sent = page.flatMap((event) => {
        const told = tell(event);
        if (!told) return [];
        const id = told.event === "end" ? undefined : String(event.revision + 1);
        return { event: told.event, data: told.data, id };
      });
      yield sent;
      if (sent.at(-1)?.event === "end") return;
    }
  };
}
