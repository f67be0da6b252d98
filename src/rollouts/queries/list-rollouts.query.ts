import { type IQueryHandler, Query, QueryHandler } from "@nestjs/cqrs";
import { type RolloutDoc, rollouts } from "../../../projections/rollouts";
import type { Page, PageRequest } from "../../core/page";
import { ReadModels } from "../../core/read-models";

/** The newest first. */
export class ListRollouts extends Query<Page<RolloutDoc>> {
  constructor(
    readonly org: string,
    readonly page: PageRequest,
  ) {
    super();
  }
}

@QueryHandler(ListRollouts)
export class ListRolloutsHandler implements IQueryHandler<ListRollouts> {
  constructor(private readonly readModels: ReadModels) {}

  execute({ org, page }: ListRollouts): Promise<Page<RolloutDoc>> {
    return this.readModels.page(rollouts, {
      ...page,
      index: "created",
      prefix: `${org}/`,
      descending: true,
    });
  }
}
