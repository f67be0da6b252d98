import { createParser } from "eventsource-parser";
import { backOff } from "../core/back-off";
import { pause } from "../core/bell";
import { type ApiClient, isTransient, type RequestOptions } from "./api-client";

export interface FollowOptions extends Pick<RequestOptions, "query"> {
  /** How long the server may be away before the last error is thrown. */
  readonly patienceMs: number;
  /** Called once each time the server is lost. */
  lost(error: unknown): void;
}

/**
 * Reads a feed of server-sent events until the caller stops, and after a break continues from the
 * last event. The caller names the events' type, which is the server's own.
 */
export async function* followFeed<Event extends { event: string; data: unknown }>(
  api: ApiClient,
  path: string,
  options: FollowOptions,
): AsyncGenerator<Event[]> {
  let lastId: string | undefined;
  let awaySince: number | undefined;
  for (let failures = 0; ; failures++) {
    const headers = lastId === undefined ? undefined : { "last-event-id": lastId };
    const response = await api
      .open("GET", path, { query: options.query, headers })
      .catch((error: unknown) => {
        if (!isTransient(error)) throw error;
        if (awaySince === undefined) options.lost(error);
        awaySince ??= Date.now();
        if (Date.now() - awaySince > options.patienceMs) throw error;
      });

    if (response) {
      awaySince = undefined;
      const events: Event[] = [];
      const parser = createParser({
        onEvent({ id, event, data }) {
          lastId = id ?? lastId;
          events.push({ event, data: JSON.parse(data) as unknown } as Event);
        },
      });
      for await (const text of untilBroken(response.setEncoding("utf8"))) {
        parser.feed(text);
        failures = 0;
        yield events.splice(0);
      }
    }
    await pause(backOff(failures, 100, 2000));
  }
}

async function* untilBroken(stream: AsyncIterable<string>): AsyncGenerator<string> {
  try {
    yield* stream;
  } catch {
    // A broken connection is an end like any other: the next request finds out why.
  }
}
