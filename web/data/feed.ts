import { createParser } from "eventsource-parser";
import { useEffect, useRef, useState } from "preact/hooks";
import { ApiError, type Query, request, urlOf } from "./api";
import { Store } from "./store";

/** How many of the page's feeds are cut off. */
export const lostFeeds = new Store(0);

/** Longer than the pause between a feed's keep-alives. */
const SILENCE_MS = 40_000;
const RETRY_MS = 1000;
const THROTTLE_MS = 400;

interface Told {
  readonly event: string;
}

const sleep = (ms: number): Promise<void> => new Promise((resolve) => setTimeout(resolve, ms));

/** Follows a feed to its `end`, and after a break goes on from its last event. */
class Follower<Event extends Told> {
  private lastId?: string;
  private lost = false;
  private ended = false;
  private connection?: AbortController;

  constructor(
    private readonly url: string,
    private readonly take: (events: Event[]) => void,
  ) {}

  async run(): Promise<void> {
    while (!this.ended) {
      // A browser gives a host six connections for all of its tabs, so a hidden tab holds none.
      const cause = document.hidden
        ? undefined
        : await this.read().catch((error: unknown) => error);
      if (
        cause instanceof ApiError &&
        cause.status >= 400 &&
        cause.status < 500 &&
        cause.status !== 429
      )
        break;
      this.setLost(!this.ended && !document.hidden);
      await sleep(document.hidden ? RETRY_MS / 4 : RETRY_MS);
    }
    this.setLost(false);
  }

  stop(): void {
    this.ended = true;
    this.setLost(false);
    this.connection?.abort();
  }

  private async read(): Promise<void> {
    const connection = (this.connection = new AbortController());
    const { signal } = connection;
    const cut = (): void => connection.abort();
    document.addEventListener("visibilitychange", cut, { signal });
    let timer = setTimeout(cut, SILENCE_MS);
    try {
      const headers = this.lastId === undefined ? undefined : { "last-event-id": this.lastId };
      const { body } = await request(this.url, {}, { headers, signal });
      this.setLost(false);
      const events: Event[] = [];
      const parser = createParser({
        onEvent: ({ id, event, data }) => {
          this.lastId = id ?? this.lastId;
          this.ended ||= event === "end";
          events.push({ event, data: JSON.parse(data) as unknown } as unknown as Event);
        },
      });
      const reader = body?.pipeThrough(new TextDecoderStream()).getReader();
      for (let text; (text = (await reader?.read())?.value) !== undefined;) {
        clearTimeout(timer);
        timer = setTimeout(cut, SILENCE_MS);
        parser.feed(text);
        if (events.length > 0) this.take(events.splice(0));
      }
    } finally {
      clearTimeout(timer);
      cut();
    }
  }

  private setLost(lost: boolean): void {
    if (lost !== this.lost) lostFeeds.set(lostFeeds.value + (lost ? 1 : -1));
    this.lost = lost;
  }
}

/** Gives `take` a feed's events, and returns a number that rises, at a calm pace, when there were any. */
export function useFeed<Event extends Told>(
  path: string | undefined,
  query?: Query,
  take?: (event: Event) => void,
): number {
  const [revision, setRevision] = useState(0);
  const latest = useRef(take);
  latest.current = take;
  const url = path && urlOf(path, query);
  useEffect(() => {
    if (!url) return undefined;
    let [timer, shownAt]: [number | undefined, number] = [undefined, 0];
    const show = (): void => {
      [timer, shownAt] = [undefined, Date.now()];
      setRevision((it) => it + 1);
    };
    const follower = new Follower<Event>(url, (events) => {
      for (const event of events) latest.current?.(event);
      timer ??= window.setTimeout(show, Math.max(0, shownAt + THROTTLE_MS - Date.now()));
    });
    void follower.run();
    return () => {
      follower.stop();
      clearTimeout(timer);
    };
  }, [url]);
  return revision;
}

/** Rises whenever the log gains an event that matches, and whenever the feed has opened. */
export const useChanges = (filter: Query): number => useFeed("history/feed", filter);
