import { Command, CommandHandler, type ICommandHandler } from "@nestjs/cqrs";
import type { Caller } from "../../core/caller";
import { scoped } from "../../core/events";
import { Runner } from "../../core/runner";
import { pool, type PoolCommand } from "../domain/pool";

export class ChangePool extends Command<void> {
  constructor(
    readonly caller: Caller,
    readonly name: string,
    readonly change: Extract<PoolCommand, { type: "Change" | "Delete" }>,
  ) {
    super();
  }
}

@CommandHandler(ChangePool)
export class ChangePoolHandler implements ICommandHandler<ChangePool> {
  constructor(private readonly runner: Runner) {}

  async execute({ caller, name, change }: ChangePool): Promise<void> {
    const key = scoped(caller.org, name);
    const correlationId = await this.runner.read(
      pool,
      key,
      (state) => state?.id ?? caller.correlationId,
    );
    await this.runner.execute(pool, key, change, { actor: caller.actor, correlationId });
  }
}
