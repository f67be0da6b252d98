import { Command, CommandBus, CommandHandler, type ICommandHandler, QueryBus } from "@nestjs/cqrs";
import type { Caller } from "../../core/caller";
import { Refusal } from "../../core/refusal";
import { ListVitals } from "../../fleet/queries/list-vitals.query";
import type { GroupName } from "../../wire/sasp";
import type { Management, NewMember } from "../domain/events";
import { selectMembers } from "../domain/selection";
import { ChangeBalancer } from "./change-balancer.command";

/** Creates an operator's group or, without `managed`, replaces the named members of one. */
export class DefineGroup extends Command<void> {
  constructor(
    readonly caller: Caller,
    readonly group: GroupName,
    readonly members: readonly NewMember[],
    readonly managed?: Management,
  ) {
    super();
  }
}

@CommandHandler(DefineGroup)
export class DefineGroupHandler implements ICommandHandler<DefineGroup> {
  constructor(
    private readonly commands: CommandBus,
    private readonly queries: QueryBus,
  ) {}

  async execute({
    caller,
    group: { lb, name: group },
    members: named,
    managed,
  }: DefineGroup): Promise<void> {
    const nodes = await this.queries.execute(new ListVitals(caller.org));
    const names = new Set(nodes.map(({ name }) => name));
    const stranger = named.find(({ node }) => node !== undefined && !names.has(node));
    if (stranger) throw new Refusal("invalid", `There is no node named ${stranger.node}.`);
    const members =
      managed?.selector === undefined
        ? named
        : selectMembers(nodes, managed.selector, managed.port).members;
    await this.commands.execute(
      new ChangeBalancer(
        caller,
        lb,
        managed
          ? { type: "CreateGroup", group, managed, members }
          : { type: "SetMembers", group, members },
      ),
    );
  }
}
