import { Command, CommandHandler, type ICommandHandler } from "@nestjs/cqrs";
import type { Caller } from "../../core/caller";
import { scoped } from "../../core/events";
import { Runner } from "../../core/runner";
import { principal } from "../domain/principal";

export class RevokeToken extends Command<void> {
  constructor(
    readonly caller: Caller,
    readonly user: string,
    readonly id: string,
  ) {
    super();
  }
}

@CommandHandler(RevokeToken)
export class RevokeTokenHandler implements ICommandHandler<RevokeToken> {
  constructor(private readonly runner: Runner) {}

  async execute({ caller, user, id }: RevokeToken): Promise<void> {
    const command = { type: "RevokeToken", name: user, id } as const;
    await this.runner.execute(principal, scoped(caller.org, user), command, caller);
  }
}
