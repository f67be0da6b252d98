import { balancerStreams } from "../src/balancing/domain/events";
import { type Projection, put } from "../src/core/projection";

/** Every `ORG/LB UID` that has a stream, so that a start can find them. */
export const balancers: Projection<{ id: string }> = {
  name: "balancers",
  version: 1,
  project(event) {
    if (
      !balancerStreams.has(event) ||
      (event.type !== "BalancerStateSet" && event.type !== "GroupCreated")
    )
      return [];
    const id = balancerStreams.idOf(event);
    return [put(id, { id })];
  },
};
