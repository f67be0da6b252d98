import { randomBytes } from "node:crypto";
import { Command, CommandHandler, type ICommandHandler, QueryBus } from "@nestjs/cqrs";
import type { Caller } from "../../core/caller";
import { scoped } from "../../core/events";
import { Runner } from "../../core/runner";
import { rollout } from "../domain/rollout";
import { PlanRollout, type RolloutRequest } from "../queries/plan-rollout.query";
import { Inputs, type RolloutInputs } from "../rollout-inputs";

/** Resolves with the rollout's id. */
export class StartRollout extends Command<string> {
  constructor(
    readonly caller: Caller,
    readonly request: RolloutRequest,
    readonly inputs: RolloutInputs,
  ) {
    super();
  }
}

@CommandHandler(StartRollout)
export class StartRolloutHandler implements ICommandHandler<StartRollout> {
  constructor(
    private readonly runner: Runner,
    private readonly inputs: Inputs,
    private readonly queries: QueryBus,
  ) {}

  async execute({ caller, request, inputs }: StartRollout): Promise<string> {
    const { terms, nodes } = await this.queries.execute(new PlanRollout(caller, request));
    const id = randomBytes(16).toString("hex");
    const key = scoped(caller.org, id);
    await this.inputs.put(key, inputs);
    const start = { type: "Start", terms, nodes: nodes.map(({ node }) => node) } as const;
    await this.runner.execute(rollout, key, start, { actor: caller.actor, correlationId: id });
    return id;
  }
}
