import { Query, QueryHandler, type IQueryHandler } from "@nestjs/cqrs";
import { type PrincipalDoc, principals } from "../../../projections/principals";
import type { Page, PageRequest } from "../../core/page";
import { ReadModels } from "../../core/read-models";

export class ListUsers extends Query<Page<PrincipalDoc>> {
  constructor(
    readonly org: string,
    readonly page: PageRequest,
  ) {
    super();
  }
}

@QueryHandler(ListUsers)
export class ListUsersHandler implements IQueryHandler<ListUsers> {
  constructor(private readonly readModels: ReadModels) {}

  execute({ org, page }: ListUsers): Promise<Page<PrincipalDoc>> {
    return this.readModels.page(principals, { ...page, index: "users", prefix: `${org}/` });
  }
}
