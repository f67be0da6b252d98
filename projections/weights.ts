import { balancerStreams, type Verdict, weightStreams } from "../src/balancing/domain/events";
import { scoped, unscoped } from "../src/core/events";
import { patch, type Projection, put, remove } from "../src/core/projection";
import { keyOf } from "../src/wire/addresses";

export interface WeightDoc {
  readonly balancer: string;
  readonly group: string;
  readonly member: string;
  readonly verdict?: Verdict;
  readonly node?: string;
}

/** Each member's last logged verdict, by `ORG/LB UID/GROUP/MEMBER`. */
export const weights: Projection<WeightDoc> = {
  name: "weights",
  version: 1,
  project(event) {
    if (weightStreams.has(event)) {
      const { lb, group } = event.data;
      const balancer = scoped(unscoped(weightStreams.idOf(event)).org, lb);
      return event.data.weights.map(({ member, node, ...verdict }) =>
        patch<WeightDoc>(`${balancer}/${group}/${member}`, { verdict, node }),
      );
    }
    if (!balancerStreams.has(event)) return [];
    const balancer = balancerStreams.idOf(event);
    switch (event.type) {
      case "MembersRegistered": {
        const { group, members } = event.data;
        return members
          .map(keyOf)
          .map((member) => put(`${balancer}/${group}/${member}`, { balancer, group, member }));
      }
      case "MembersDeregistered":
        return event.data.members.map((member) =>
          remove(`${balancer}/${event.data.group}/${member}`),
        );
      case "GroupRemoved":
        return [{ removePrefix: `${balancer}/${event.data.group}/` }];
      default:
        return [];
    }
  },
};
