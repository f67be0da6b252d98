import { Query, QueryHandler, type IQueryHandler } from "@nestjs/cqrs";
import { unscoped } from "../../core/events";
import type { BalancerFlags, GroupName } from "../../wire/sasp";
import { Board, type Standing } from "../board";
import type { Group, Member } from "../domain/balancer-state";

export interface FoundMember {
  readonly key: string;
  readonly member: Readonly<Member>;
  readonly standing: Readonly<Standing>;
}

export interface FoundGroup extends GroupName {
  readonly group: Group;
  readonly flags?: BalancerFlags;
  readonly members: readonly FoundMember[];
}

/** An organisation's groups, or those of one name, with their members' standing. */
export class ListGroups extends Query<FoundGroup[]> {
  constructor(
    readonly org: string,
    readonly name?: string,
  ) {
    super();
  }
}

@QueryHandler(ListGroups)
export class ListGroupsHandler implements IQueryHandler<ListGroups> {
  constructor(private readonly board: Board) {}

  execute({ org, name: only }: ListGroups): Promise<FoundGroup[]> {
    const wanted = [...this.board.groups()].filter(
      (it) => unscoped(it.id).org === org && (only ?? it.name) === it.name,
    );
    return Promise.resolve(
      wanted.map(({ id, name, group }) => ({
        lb: unscoped(id).name,
        name,
        group,
        flags: this.board.balancers.get(id)?.flags,
        members: [...group.members].flatMap(([key, member]) => {
          const standing = this.board.standings.get(member);
          return standing ? { key, member, standing } : [];
        }),
      })),
    );
  }
}
