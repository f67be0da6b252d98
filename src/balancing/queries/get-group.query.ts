import { Query, QueryBus, QueryHandler, type IQueryHandler } from "@nestjs/cqrs";
import { Refusal } from "../../core/refusal";
import { canonicalName } from "../../wire/sasp";
import { OWN_BALANCER } from "../domain/events";
import { type FoundGroup, ListGroups } from "./list-groups.query";

/** Without a balancer: the operator's own group of that name, or else the only one. */
export class GetGroup extends Query<FoundGroup> {
  constructor(
    readonly org: string,
    readonly name: string,
    readonly lb?: string,
  ) {
    super();
  }
}

@QueryHandler(GetGroup)
export class GetGroupHandler implements IQueryHandler<GetGroup> {
  constructor(private readonly queries: QueryBus) {}

  async execute({ org, name, lb }: GetGroup): Promise<FoundGroup> {
    const named = await this.queries.execute(new ListGroups(org, canonicalName(name)));
    const exact = named.find((it) => it.lb === (lb ?? OWN_BALANCER));
    const [found, another] = exact ? [exact] : lb === undefined ? named : [];
    if (!found) throw new Refusal("not_found", `There is no group ${name}.`);
    if (another)
      throw new Refusal(
        "conflict",
        `Both ${found.lb} and ${another.lb} have a group ${name}; say which lb.`,
      );
    return found;
  }
}
