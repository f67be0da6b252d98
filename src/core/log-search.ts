import { Injectable } from "@nestjs/common";
import { Catalogue, orgOf } from "./catalogue";
import { EventLog } from "./event-log";
import type { Position, Recorded } from "./events";
import {
  logSegments,
  mayHold,
  SEARCH_FIELDS,
  type SearchField,
  type Segment,
  SEGMENT_CHARACTERS,
  valuesOf,
} from "./log-segments";
import { everyPage } from "./page";
import type { Projection } from "./projection";
import { ReadModels } from "./read-models";

/** An event must have one of the values given for each field, and lie within the times. */
export interface Search extends Partial<Record<SearchField, readonly string[]>> {
  readonly org: string;
  readonly since?: string;
  readonly until?: string;
}

export interface Walk {
  /** Go on beyond this position, in the direction of the walk. */
  readonly after?: Position;
  readonly descending?: boolean;
}

const SEGMENTS_PER_READ = 100;

/** Finds one organisation's events in the log. */
@Injectable()
export class LogSearch {
  private readonly segments: Projection<Segment>;

  constructor(
    private readonly log: EventLog,
    private readonly readModels: ReadModels,
    private readonly catalogue: Catalogue,
  ) {
    this.segments = logSegments(catalogue);
    readModels.register(this.segments);
  }

  matches(search: Search, event: Recorded): boolean {
    const { time } = event.metadata;
    const has = (field: SearchField): boolean =>
      search[field] === undefined ||
      valuesOf(event, field, this.catalogue).some((value) => search[field]?.includes(value));
    return overlaps(search, time, time) && orgOf(event) === search.org && SEARCH_FIELDS.every(has);
  }

  /** Yields the matches of one stretch of the log after another, each with where that stretch ends. */
  async *find(
    search: Search,
    { after, descending }: Walk = {},
  ): AsyncGenerator<{ events: Recorded[]; reached: Position }> {
    const beyond = (position: Position): boolean =>
      after === undefined || (descending ? position < after : position > after);
    // Just short of the segment that holds `after`, which may have more.
    const own = after?.slice(0, SEGMENT_CHARACTERS);
    const start =
      own && (descending ? `${own}~` : String(Number(own) - 1).padStart(own.length, "0"));
    const range = { prefix: `${search.org}/`, descending, limit: SEGMENTS_PER_READ };
    const pages = everyPage((cursor) =>
      this.readModels.page(this.segments, { ...range, after: cursor ?? start }),
    );

    for await (const segments of pages) {
      for (const segment of segments) {
        const reached = descending ? segment.first : segment.last;
        if (!beyond(reached) || !mayMatch(search, segment)) continue;
        const events: Recorded[] = [];
        for await (const page of this.log.readRange(segment.first, segment.last)) {
          events.push(
            ...page.filter((event) => beyond(event.position) && this.matches(search, event)),
          );
        }
        yield { events: descending ? events.reverse() : events, reached };
      }
    }
  }
}

function overlaps({ since, until }: Search, earliest: string, latest: string): boolean {
  return (since === undefined || latest >= since) && (until === undefined || earliest <= until);
}

function mayMatch(search: Search, segment: Segment): boolean {
  return (
    overlaps(search, segment.earliest, segment.latest) &&
    SEARCH_FIELDS.every((field) => search[field]?.some((value) => mayHold(segment, value)) ?? true)
  );
}
