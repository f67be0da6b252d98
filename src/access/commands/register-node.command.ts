import { Command, CommandHandler, type ICommandHandler } from "@nestjs/cqrs";
import type { Caller } from "../../core/caller";
import { scoped } from "../../core/events";
import { Runner } from "../../core/runner";
import { principal } from "../domain/principal";

/** Admits a node that already has a key. Resolves with whether anything changed. */
export class RegisterNode extends Command<boolean> {
  constructor(
    readonly caller: Caller,
    readonly name: string,
    readonly publicKeys: readonly string[],
    readonly replace: boolean,
  ) {
    super();
  }
}

@CommandHandler(RegisterNode)
export class RegisterNodeHandler implements ICommandHandler<RegisterNode> {
  constructor(private readonly runner: Runner) {}

  async execute({ caller, name, publicKeys, replace }: RegisterNode): Promise<boolean> {
    const command = { type: "RegisterNode", name, publicKeys, replace } as const;
    const events = await this.runner.execute(principal, scoped(caller.org, name), command, caller);
    return events.length > 0;
  }
}
