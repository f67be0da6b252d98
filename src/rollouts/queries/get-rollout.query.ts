import { type IQueryHandler, Query, QueryHandler } from "@nestjs/cqrs";
import { type RolloutDoc, rollouts } from "../../../projections/rollouts";
import { scoped } from "../../core/events";
import { ReadModels } from "../../core/read-models";
import { Runner } from "../../core/runner";
import type { Step } from "../domain/events";
import { noSuchRollout, rollout } from "../domain/rollout";

export class GetRollout extends Query<{ doc: RolloutDoc; steps: Step[] }> {
  constructor(
    readonly org: string,
    readonly id: string,
  ) {
    super();
  }
}

@QueryHandler(GetRollout)
export class GetRolloutHandler implements IQueryHandler<GetRollout> {
  constructor(
    private readonly readModels: ReadModels,
    private readonly runner: Runner,
  ) {}

  async execute({ org, id }: GetRollout): Promise<{ doc: RolloutDoc; steps: Step[] }> {
    const doc = await this.readModels.get(rollouts, scoped(org, id));
    if (!doc) throw noSuchRollout();
    return {
      doc,
      steps: await this.runner.read(rollout, scoped(org, id), ({ steps }) => [...steps.values()]),
    };
  }
}
