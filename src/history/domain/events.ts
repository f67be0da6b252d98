import type { Decider } from "../../core/decider";
import { Category, type EventsOf } from "../../core/events";

export interface RefusedRequest {
  readonly method: string;
  /** Without its query. The body is never kept. */
  readonly path: string;
  readonly status: number;
  readonly reason: string;
  /** How many refusals before this one came too fast to be logged. */
  readonly skipped?: number;
}

export type RefusalEvent = EventsOf<{ CommandRefused: RefusedRequest }>;

/** By `ORG/NAME/DAY`, so that no stream grows for ever. */
export const refusalStreams = new Category<RefusalEvent>("refusal");

export const refusals: Decider<null, RefusedRequest, RefusalEvent> = {
  category: refusalStreams,
  initialState: () => null,
  decide: (data) => [{ type: "CommandRefused", data }],
  evolve: () => null,
};
