import { Command, CommandHandler, type ICommandHandler } from "@nestjs/cqrs";
import type { Caller } from "../../core/caller";
import { scoped } from "../../core/events";
import { Runner } from "../../core/runner";
import { principal, type UserChanges } from "../domain/principal";

export class ChangeUser extends Command<void> {
  constructor(
    readonly caller: Caller,
    readonly name: string,
    readonly changes: UserChanges,
  ) {
    super();
  }
}

@CommandHandler(ChangeUser)
export class ChangeUserHandler implements ICommandHandler<ChangeUser> {
  constructor(private readonly runner: Runner) {}

  async execute({ caller, name, changes }: ChangeUser): Promise<void> {
    const command = { type: "ChangeUser", name, changes, by: caller.name } as const;
    await this.runner.execute(principal, scoped(caller.org, name), command, caller);
  }
}
