import { Command, CommandBus, CommandHandler, type ICommandHandler, QueryBus } from "@nestjs/cqrs";
import type { Caller } from "../../core/caller";
import { keyIn } from "../../wire/addresses";
import type { Steer } from "../domain/events";
import { GetGroup } from "../queries/get-group.query";
import { ChangeBalancer } from "./change-balancer.command";

/** Drains, resumes or pins. A target is a member, or a node, which stands for all of its members. */
export class SteerMembers extends Command<void> {
  constructor(
    readonly caller: Caller,
    readonly group: { name: string; lb?: string },
    readonly targets: readonly string[],
    readonly steer: Steer,
  ) {
    super();
  }
}

@CommandHandler(SteerMembers)
export class SteerMembersHandler implements ICommandHandler<SteerMembers> {
  constructor(
    private readonly commands: CommandBus,
    private readonly queries: QueryBus,
  ) {}

  async execute({ caller, group, targets, steer }: SteerMembers): Promise<void> {
    const found = await this.queries.execute(new GetGroup(caller.org, group.name, group.lb));
    const onNode = new Map<string, string[]>();
    for (const { key, standing } of found.members) {
      if (!standing.node) continue;
      const keys = onNode.get(standing.node.name) ?? [];
      onNode.set(standing.node.name, keys);
      keys.push(key);
    }
    const members = targets.flatMap((target) => onNode.get(target) ?? keyIn(target));
    await this.commands.execute(
      new ChangeBalancer(caller, found.lb, { ...steer, group: found.name, members }),
    );
  }
}
