import { Command, CommandHandler, type ICommandHandler } from "@nestjs/cqrs";
import type { Caller } from "../../core/caller";
import { scoped } from "../../core/events";
import { LogTail } from "../../core/log-tail";
import { Runner } from "../../core/runner";
import { principal } from "../domain/principal";

/** Resolves when the principal's open connections have been cut, too. */
export class RevokePrincipal extends Command<void> {
  constructor(
    readonly caller: Caller,
    readonly kind: "user" | "node",
    readonly name: string,
  ) {
    super();
  }
}

@CommandHandler(RevokePrincipal)
export class RevokePrincipalHandler implements ICommandHandler<RevokePrincipal> {
  constructor(
    private readonly runner: Runner,
    private readonly tail: LogTail,
  ) {}

  async execute({ caller, kind, name }: RevokePrincipal): Promise<void> {
    const command = { type: "Revoke", kind, name, by: caller.name } as const;
    await this.runner.execute(principal, scoped(caller.org, name), command, caller);
    await this.tail.caughtUp();
  }
}
