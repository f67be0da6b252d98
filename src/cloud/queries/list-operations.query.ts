import { type IQueryHandler, Query, QueryHandler } from "@nestjs/cqrs";
import { cloudOperations, type OperationDoc } from "../../../projections/cloud-operations";
import type { Page, PageRequest } from "../../core/page";
import { ReadModels } from "../../core/read-models";

/** The newest first. */
export class ListOperations extends Query<Page<OperationDoc>> {
  constructor(
    readonly org: string,
    readonly page: PageRequest,
  ) {
    super();
  }
}

@QueryHandler(ListOperations)
export class ListOperationsHandler implements IQueryHandler<ListOperations> {
  constructor(private readonly readModels: ReadModels) {}

  execute({ org, page }: ListOperations): Promise<Page<OperationDoc>> {
    return this.readModels.page(cloudOperations, {
      ...page,
      index: "requested",
      prefix: `${org}/`,
      descending: true,
    });
  }
}
