import { Readable } from "node:stream";
import { Controller, Res, StreamableFile } from "@nestjs/common";
import { QueryBus } from "@nestjs/cqrs";
import type { FastifyReply } from "fastify";
import { z } from "zod";
import type { Caller } from "../../core/caller";
import { csvRows } from "../../core/http/csv";
import { Feeds } from "../../core/http/feeds";
import { ORG_API, QueryString, Route, Who } from "../../core/http/route";
import type { Search } from "../../core/log-search";
import { everyPage, mapPage } from "../../core/page";
import { listOf, oneOf, timeSchema, wholeNumber } from "../../wire/schemas";
import { FollowHistory } from "../queries/follow-history.query";
import { SearchHistory } from "../queries/search-history.query";
import { eventView, type EventView } from "./views";

const values = listOf(z.string().max(1024))
  .refine((list) => list.length <= 50, "must be at most 50")
  .optional();
const position = z
  .string()
  .regex(/^\d{16,64}$/, "must be an event's position")
  .optional();

/** Strict, since a misspelt filter would otherwise look like an answer. */
const filters = z.strictObject({
  stream: values,
  category: values,
  type: values,
  actor: values,
  node: values,
  correlation_id: values,
  since: timeSchema.optional(),
  until: timeSchema.optional(),
  after: position,
});

const pageQuery = filters.extend({
  limit: wholeNumber(1, 10_000).default(100),
  order: oneOf(["oldest", "newest"]).default("oldest"),
});

const exportQuery = filters.extend({ format: oneOf(["jsonl", "csv"]).default("jsonl") });

const EXPORT_PAGE = 1000;
const CSV_COLUMNS = [
  "position",
  "time",
  "type",
  "stream",
  "revision",
  "actor",
  "correlation_id",
  "data",
];

function searchOf({ org }: Caller, query: z.output<typeof filters>): Search {
  const { stream, category, type, node, correlation_id: correlation, since, until } = query;
  // A bare name stands for the user or the node of that name.
  const actor = query.actor?.flatMap((name) => [
    name,
    `user:${org}/${name}`,
    `node:${org}/${name}`,
  ]);
  return { org, stream, category, type, actor, node, correlation, since, until };
}

@Controller(`${ORG_API}/history`)
export class HistoryController {
  constructor(
    private readonly queries: QueryBus,
    private readonly feeds: Feeds,
  ) {}

  @Route("GET", "", { needs: "reader", summary: "Search the events that one may see" })
  async search(@Who() caller: Caller, @QueryString(pageQuery) query: z.output<typeof pageQuery>) {
    const page = { limit: query.limit, after: query.after, descending: query.order === "newest" };
    return mapPage(
      await this.queries.execute(new SearchHistory(caller, searchOf(caller, query), page)),
      eventView,
    );
  }

  @Route("GET", "export", {
    needs: "reader",
    summary: "Get all matching events as JSON Lines or CSV",
  })
  async export(
    @Who() caller: Caller,
    @QueryString(exportQuery) query: z.output<typeof exportQuery>,
  ) {
    const fetch = (after = query.after) =>
      this.queries.execute(
        new SearchHistory(caller, searchOf(caller, query), { limit: EXPORT_PAGE, after }),
      );
    // Fetched before the status line goes out, so that a failure can still be told.
    const first = await fetch();
    const csv = query.format === "csv";
    async function* pages(): AsyncGenerator<EventView[]> {
      for await (const events of everyPage((after) =>
        after ? fetch(after) : Promise.resolve(first),
      ))
        if (events.length > 0) yield events.map(eventView);
    }
    const text = csv ? csvRows(CSV_COLUMNS, pages()) : jsonLines(pages());
    const type = csv ? "text/csv; charset=utf-8" : "application/x-ndjson";
    return new StreamableFile(Readable.from(text, { objectMode: false }), { type });
  }

  @Route("GET", "feed", {
    needs: "reader",
    summary: "Follow matching events, from now or from `after`",
  })
  async feed(
    @Who() caller: Caller,
    @QueryString(filters) query: z.output<typeof filters>,
    @Res() reply: FastifyReply,
  ) {
    const after = reply.request.headers["last-event-id"]?.toString() || query.after;
    const follow = await this.queries.execute(
      new FollowHistory(caller, searchOf(caller, query), after),
    );
    await this.feeds.serve(reply, caller, async function* (_, signal) {
      // A reader that has had no event yet needs a place to resume from, too.
      yield [{ event: "position", id: follow.after, data: {} }];
      for await (const events of follow.events(signal)) {
        yield events.map((event) => ({
          event: "event",
          id: event.position,
          data: eventView(event),
        }));
      }
    });
  }
}

async function* jsonLines(pages: AsyncIterable<EventView[]>): AsyncGenerator<string> {
  for await (const events of pages)
    yield events.map((event) => `${JSON.stringify(event)}\n`).join("");
}
