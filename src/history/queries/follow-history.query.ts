import { Query, QueryHandler, type IQueryHandler } from "@nestjs/cqrs";
import type { Principal } from "../../core/caller";
import { Catalogue } from "../../core/catalogue";
import { EventLog } from "../../core/event-log";
import type { Position, Recorded } from "../../core/events";
import { LogSearch, type Search } from "../../core/log-search";
import { LogTail } from "../../core/log-tail";
import { Refusal } from "../../core/refusal";

export interface Following {
  readonly after: Position;
  events(signal: AbortSignal): AsyncIterable<Recorded[]>;
}

/** The matching events that a principal may see, after a position or from now on. */
export class FollowHistory extends Query<Following> {
  constructor(
    readonly principal: Principal,
    readonly search: Search,
    readonly after?: Position,
  ) {
    super();
  }
}

@QueryHandler(FollowHistory)
export class FollowHistoryHandler implements IQueryHandler<FollowHistory> {
  constructor(
    private readonly log: EventLog,
    private readonly tail: LogTail,
    private readonly logSearch: LogSearch,
    private readonly catalogue: Catalogue,
  ) {}

  async execute({ principal, search, after }: FollowHistory): Promise<Following> {
    const head = await this.log.head();
    if (
      after !== undefined &&
      (after.length !== head.length || !/^\d+$/.test(after) || after > head)
    ) {
      throw new Refusal("invalid", "That is not a position in this event log.");
    }
    // A query waits for the tail, so the index will hold everything up to the head.
    await this.tail.reached(head);
    const { log, logSearch, catalogue } = this;
    const shown = (event: Recorded): boolean => catalogue.shows(event, principal);
    return {
      after: after ?? head,
      async *events(signal) {
        // What is past comes by the index, which needs no true position and reads less.
        for await (const { events } of after === undefined
          ? []
          : logSearch.find(search, { after })) {
          yield events.filter((event) => event.position <= head && shown(event));
        }
        for await (const { events } of log.subscribe(head, signal)) {
          yield events.filter((event) => logSearch.matches(search, event) && shown(event));
        }
      },
    };
  }
}
