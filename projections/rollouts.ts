import { type Position, unscoped } from "../src/core/events";
import { patch, type Projection, put } from "../src/core/projection";
import {
  type RolloutOutcome,
  rolloutStreams,
  type RolloutTerms,
  type StepOutcome,
} from "../src/rollouts/domain/events";

export interface RolloutDoc extends RolloutTerms {
  readonly org: string;
  readonly id: string;
  readonly status: "running" | "stopping" | RolloutOutcome;
  readonly reason?: string;
  readonly nodeCount: number;
  readonly outcomes: Partial<Record<StepOutcome, number>>;
  readonly createdAt: string;
  readonly createdPosition: Position;
}

/** By `ORG/ID`. */
export const rollouts: Projection<RolloutDoc> = {
  name: "rollouts",
  version: 1,
  indexes: {
    created: ({ org, createdPosition }) => `${org}/${createdPosition}`,
    open: ({ org, id, status }) =>
      status === "running" || status === "stopping" ? `${org}/${id}` : undefined,
  },
  project(event) {
    if (!rolloutStreams.has(event)) return [];
    const key = rolloutStreams.idOf(event);
    const { type, data } = event;
    switch (type) {
      case "RolloutStarted": {
        const [{ org, name: id }, { nodes, ...terms }] = [unscoped(key), data];
        const created = { createdAt: event.metadata.time, createdPosition: event.position };
        return [
          put(key, {
            ...terms,
            ...created,
            org,
            id,
            status: "running",
            nodeCount: nodes.length,
            outcomes: {},
          }),
        ];
      }
      case "RolloutNodeEnded":
        return [
          patch<RolloutDoc>(key, ({ outcomes }) => ({
            outcomes: { ...outcomes, [data.status]: (outcomes[data.status] ?? 0) + 1 },
          })),
        ];
      case "RolloutStopping":
        return [patch<RolloutDoc>(key, { status: "stopping", reason: data.reason })];
      case "RolloutEnded":
        return [patch<RolloutDoc>(key, data)];
      default:
        return [];
    }
  },
};
