import { type IQueryHandler, Query, QueryHandler } from "@nestjs/cqrs";
import { type RolloutDoc, rollouts } from "../../../projections/rollouts";
import { scoped } from "../../core/events";
import { ReadModels } from "../../core/read-models";
import { Runner } from "../../core/runner";
import type { Step } from "../domain/events";
import { noSuchRollout, rollout } from "../domain/rollout";
import { Drivers } from "../reactors/drivers";

export interface FoundRollout {
  readonly doc: RolloutDoc;
  readonly steps: (Step & { readonly waitingFor?: string })[];
  readonly waitingFor?: string;
}

export class GetRollout extends Query<FoundRollout> {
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
    private readonly drivers: Drivers,
  ) {}

  async execute({ org, id }: GetRollout): Promise<FoundRollout> {
    const key = scoped(org, id);
    const doc = await this.readModels.get(rollouts, key);
    if (!doc) throw noSuchRollout();
    const steps = await this.runner.read(rollout, key, (state) => [...state.steps.values()]);
    const driver = doc.status === "running" ? this.drivers.get(key) : undefined;
    return {
      doc,
      steps: steps.map((step) => ({ ...step, waitingFor: driver?.holdupOf(step) })),
      waitingFor: driver?.waitingFor,
    };
  }
}
