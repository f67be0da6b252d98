import { Query, QueryHandler, type IQueryHandler } from "@nestjs/cqrs";
import type { Principal } from "../../core/caller";
import { Catalogue } from "../../core/catalogue";
import type { Recorded } from "../../core/events";
import { LogSearch, type Search, type Walk } from "../../core/log-search";
import { type Page, pageOf } from "../../core/page";

/** Bounds the work of one request, however little it finds. */
const MAX_STRETCHES = 50;
const MAX_PAGE_BYTES = 16 * 1024 * 1024;

/** The matching events that a principal may see. A page may be short, or empty, and have a `next`. */
export class SearchHistory extends Query<Page<Recorded>> {
  constructor(
    readonly principal: Principal,
    readonly search: Search,
    readonly page: Walk & { limit: number },
  ) {
    super();
  }
}

@QueryHandler(SearchHistory)
export class SearchHistoryHandler implements IQueryHandler<SearchHistory> {
  constructor(
    private readonly logSearch: LogSearch,
    private readonly catalogue: Catalogue,
  ) {}

  async execute({ principal, search, page }: SearchHistory): Promise<Page<Recorded>> {
    const items: Recorded[] = [];
    let [stretches, bytes] = [0, 0];
    for await (const { events, reached } of this.logSearch.find(search, page)) {
      for (const event of events.filter((it) => this.catalogue.shows(it, principal))) {
        if (bytes > MAX_PAGE_BYTES && items.length <= page.limit)
          return { items, next: items.at(-1)?.position };
        items.push(event);
        bytes += JSON.stringify(event.data).length;
      }
      if (items.length > page.limit) break;
      if (++stretches >= MAX_STRETCHES) return { items, next: reached };
    }
    return pageOf(items, page.limit, ({ position }) => position);
  }
}
