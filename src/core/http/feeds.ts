import { Injectable, Logger } from "@nestjs/common";
import type { FastifyReply } from "fastify";
import { once } from "node:events";
import type { Caller } from "../caller";
import { Lifetime } from "../lifetime";
import { Refusal } from "../refusal";
import { Sessions } from "../sessions";

export interface FeedEvent {
  readonly event: string;
  /** What a client sends as `Last-Event-ID` to continue after this event. */
  readonly id?: string;
  readonly data: object;
}

/** Yields events in batches, and ends when it has no more or when `signal` aborts. */
export type FeedSource = (
  lastEventId: string | undefined,
  signal: AbortSignal,
) => AsyncIterable<readonly FeedEvent[]>;

const KEEP_ALIVE_MS = 15_000;

/** Serves every feed of server-sent events, at the pace of its reader. */
@Injectable()
export class Feeds {
  private readonly logger = new Logger("feeds");

  constructor(
    private readonly sessions: Sessions,
    private readonly lifetime: Lifetime,
  ) {}

  async serve(reply: FastifyReply, caller: Caller, source: FeedSource): Promise<void> {
    const session = this.sessions.open(caller);
    const lastEventId = reply.request.headers["last-event-id"]?.toString() || undefined;
    const response = reply.hijack().raw;
    response.on("close", () => session.abort());
    if (response.destroyed) session.abort();
    response.writeHead(200, {
      "content-type": "text/event-stream",
      "cache-control": "no-store",
      "x-accel-buffering": "no",
      connection: "close",
    });
    response.flushHeaders();

    const keepAlive = setInterval(() => response.write(":keepalive\n\n"), KEEP_ALIVE_MS);
    try {
      for await (const events of source(lastEventId, session.signal)) {
        if (session.signal.aborted) break;
        if (events.length === 0) continue;
        keepAlive.refresh();
        if (!response.write(events.map(format).join(""))) {
          await once(response, "drain", { signal: session.signal });
        }
      }
    } catch (error) {
      // The reader sees the feed end, and asks again from the last event that it has.
      if (!session.signal.aborted && !this.lifetime.signal.aborted && !(error instanceof Refusal)) {
        this.logger.error({ msg: "A feed failed", err: error });
      }
    } finally {
      clearInterval(keepAlive);
      if (session.signal.aborted && response.writableNeedDrain) response.destroy();
      else response.end();
      session.abort();
    }
  }
}

function format({ event, id, data }: FeedEvent): string {
  return `${id === undefined ? "" : `id: ${id}\n`}event: ${event}\ndata: ${JSON.stringify(data)}\n\n`;
}
