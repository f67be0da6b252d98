import { Command, CommandHandler, type ICommandHandler } from "@nestjs/cqrs";
import { type Cause, scoped } from "../../core/events";
import { Runner } from "../../core/runner";
import type { Permissions } from "../domain/events";
import { principal } from "../domain/principal";

export class RegisterUser extends Command<void> {
  constructor(
    readonly cause: Cause,
    readonly org: string,
    readonly name: string,
    readonly permissions: Permissions,
    readonly publicKeys: readonly string[] = [],
  ) {
    super();
  }
}

@CommandHandler(RegisterUser)
export class RegisterUserHandler implements ICommandHandler<RegisterUser> {
  constructor(private readonly runner: Runner) {}

  async execute({ cause, org, name, permissions, publicKeys }: RegisterUser): Promise<void> {
    const command = { type: "RegisterUser", name, permissions, publicKeys } as const;
    await this.runner.execute(principal, scoped(org, name), command, cause);
  }
}
