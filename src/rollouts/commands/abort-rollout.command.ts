import { Command, CommandHandler, type ICommandHandler } from "@nestjs/cqrs";
import type { Caller } from "../../core/caller";
import { scoped } from "../../core/events";
import { Runner } from "../../core/runner";
import { rollout } from "../domain/rollout";

/** Changes nothing if the rollout has ended. */
export class AbortRollout extends Command<void> {
  constructor(
    readonly caller: Caller,
    readonly id: string,
  ) {
    super();
  }
}

@CommandHandler(AbortRollout)
export class AbortRolloutHandler implements ICommandHandler<AbortRollout> {
  constructor(private readonly runner: Runner) {}

  async execute({ caller, id }: AbortRollout): Promise<void> {
    const stop = {
      type: "Stop",
      outcome: "aborted",
      reason: `${caller.name} aborted it`,
      by: caller,
    } as const;
    await this.runner.execute(rollout, scoped(caller.org, id), stop, {
      actor: caller.actor,
      correlationId: id,
    });
  }
}
