import { Readable } from "node:stream";
import type { FastifyReply } from "fastify";
import { z } from "zod";
import { timeSchema, wholeNumber } from "../../wire/schemas";
import { everyPage, type Page, type PageRequest } from "../page";

const MAX_PAGE = 10_000;
const WALK_PAGE = 500;

const after = z.string().max(1024).optional();

export const pageQuery = z.object({ limit: wholeNumber(1, MAX_PAGE).default(100), after });

/** Asks how things stood at a past time. */
export const atQuery = z.object({ at: timeSchema.optional() });
export type AtQuery = z.output<typeof atQuery>;

export const pageAtQuery = pageQuery.extend(atQuery.shape);
export type PageAtQuery = z.output<typeof pageAtQuery>;

/** For the lists that a protocol defines as one whole array. */
export const optionalPageQuery = z.object({ limit: wholeNumber(1, MAX_PAGE).optional(), after });

/**
 * Answers with a bare JSON array: one page and a `Link` to the next if the caller gave a limit,
 * and otherwise the whole list, streamed a page at a time.
 */
export async function sendArray<Item>(
  reply: FastifyReply,
  { limit, after }: Partial<PageRequest>,
  fetch: (request: PageRequest) => Promise<Page<Item>>,
): Promise<void> {
  // Fetched before the status line goes out, so that a failure can still be told.
  const first = await fetch({ limit: limit ?? WALK_PAGE, after });
  if (first.next === undefined) return void reply.send(first.items);
  if (limit !== undefined) {
    const link = `?limit=${limit}&after=${encodeURIComponent(first.next)}`;
    return void reply.header("link", `<${link}>; rel="next"`).send(first.items);
  }

  const pages = everyPage((after) =>
    after === undefined ? Promise.resolve(first) : fetch({ limit: WALK_PAGE, after }),
  );
  await reply.type("application/json").send(Readable.from(jsonArray(pages), { objectMode: false }));
}

export async function* jsonArray<Item>(
  pages: AsyncIterable<readonly Item[]> | Iterable<readonly Item[]>,
): AsyncGenerator<string> {
  let separator = "[";
  for await (const items of pages) {
    if (items.length === 0) continue;
    yield separator + JSON.stringify(items).slice(1, -1);
    separator = ",";
  }
  yield separator === "[" ? "[]" : "]";
}
