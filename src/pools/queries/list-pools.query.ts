import { type IQueryHandler, Query, QueryHandler } from "@nestjs/cqrs";
import { pools } from "../../../projections/pools";
import { unscoped } from "../../core/events";
import { ReadModels } from "../../core/read-models";
import { Census } from "../census";
import type { Pool } from "../domain/pool-state";
import type { Member } from "../domain/sizing";
import { Autoscaler } from "../reactors/autoscaler.reactor";

export interface FoundPool {
  readonly name: string;
  readonly pool: Pool;
  /** As of the last look. */
  readonly members: readonly Member[];
  readonly wanted: number;
  readonly trouble?: string;
}

export class ListPools extends Query<FoundPool[]> {
  constructor(readonly org: string) {
    super();
  }
}

@QueryHandler(ListPools)
export class ListPoolsHandler implements IQueryHandler<ListPools> {
  constructor(
    private readonly readModels: ReadModels,
    private readonly census: Census,
    private readonly autoscaler: Autoscaler,
  ) {}

  async execute({ org }: ListPools): Promise<FoundPool[]> {
    return (await this.readModels.all(pools, { prefix: `${org}/` })).map(({ key, ...pool }) => ({
      name: unscoped(key).name,
      pool,
      members: this.census.latest.get(key) ?? [],
      wanted: this.autoscaler.wanted.get(key) ?? 0,
      trouble: this.autoscaler.troubles.get(key)?.reason,
    }));
  }
}
