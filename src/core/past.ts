import { Injectable } from "@nestjs/common";
import { EventLog } from "./event-log";
import type { Recorded } from "./events";
import { LogSearch, type Search } from "./log-search";
import { applyTo, type Projection } from "./projection";

/**
 * How things stood at a past time: the events up to then, put through the same projection that
 * makes the live read model, in memory. Times are ISO 8601 in UTC.
 */
@Injectable()
export class Past {
  constructor(
    private readonly log: EventLog,
    private readonly search: LogSearch,
  ) {}

  /** The documents that one stream had made by `at`. */
  async ofStream<Doc>(
    projection: Projection<Doc>,
    stream: string,
    at: string,
  ): Promise<Map<string, Doc>> {
    const docs = new Map<string, Doc>();
    for await (const page of this.log.readStream(stream)) {
      const later = page.findIndex(({ metadata }) => metadata.time > at);
      replay(projection, later < 0 ? page : page.slice(0, later), docs);
      if (later >= 0) break;
    }
    return docs;
  }

  /** The documents that the events of a search, which ends at its `until`, had made. */
  async ofSearch<Doc>(
    projection: Projection<Doc>,
    search: Search & { until: string },
  ): Promise<Map<string, Doc>> {
    const docs = new Map<string, Doc>();
    for await (const { events } of this.search.find(search)) replay(projection, events, docs);
    return docs;
  }
}

function replay<Doc>(
  projection: Projection<Doc>,
  events: readonly Recorded[],
  docs: Map<string, Doc>,
): void {
  for (const event of events) for (const change of projection.project(event)) applyTo(docs, change);
}
