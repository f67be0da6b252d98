import { type IQueryHandler, Query, QueryHandler } from "@nestjs/cqrs";
import { scoped } from "../../core/events";
import type { GroupName, GroupOf, WeightEntry } from "../../wire/sasp";
import { Audience, saspListener } from "../audience";
import { Board } from "../board";
import { BalancingRefusal, type Group, groupIn, type Member } from "../domain/balancer-state";

/** From memory alone. An empty name stands for all of a balancer's groups, and each is given once. */
export class GetWeights extends Query<GroupOf<WeightEntry>[]> {
  constructor(
    readonly org: string,
    readonly names: readonly GroupName[],
  ) {
    super();
  }
}

@QueryHandler(GetWeights)
export class GetWeightsHandler implements IQueryHandler<GetWeights> {
  constructor(
    private readonly board: Board,
    private readonly audience: Audience,
  ) {}

  execute({ org, names }: GetWeights): Promise<GroupOf<WeightEntry>[]> {
    const found = new Map<Group, GroupName>();
    for (const { lb, name } of names) {
      const state = this.board.balancers.get(scoped(org, lb));
      if (!state) throw new BalancingRefusal("unknownBalancer");
      for (const each of name === "" ? state.groups.keys() : [name])
        found.set(groupIn(state, each), { lb, name: each });
    }
    // Only a balancer may ask, and what it asks for it is sent.
    for (const [group, { lb }] of found) this.audience.told(saspListener(lb), group);
    return Promise.resolve(
      [...found].map(([group, { lb, name }]) => ({ lb, name, members: this.entriesOf(group) })),
    );
  }

  /** The very same list for as long as nothing has changed, so that its bytes can be kept too. */
  private entriesOf(group: Group): readonly WeightEntry[] {
    const { entries } = this.board;
    const list =
      entries.get(group) ?? [...group.members.values()].flatMap((it) => this.entryOf(it) ?? []);
    entries.set(group, list);
    return list;
  }

  private entryOf(member: Member): WeightEntry | undefined {
    const standing = this.board.standings.get(member);
    if (!standing) return undefined;
    const { basis, ...verdict } = standing.verdict;
    const { protocol, port, address, label, state, byBalancer } = member;
    return {
      protocol,
      port,
      address,
      label,
      state,
      byBalancer,
      quiesced: basis === "quiesced",
      ...verdict,
    };
  }
}
