import { Query, QueryHandler, type IQueryHandler } from "@nestjs/cqrs";
import { type PrincipalDoc, principals } from "../../../projections/principals";
import { scoped } from "../../core/events";
import { ReadModels } from "../../core/read-models";

export class FindPrincipal extends Query<PrincipalDoc | undefined> {
  constructor(
    readonly org: string,
    readonly name: string,
  ) {
    super();
  }
}

@QueryHandler(FindPrincipal)
export class FindPrincipalHandler implements IQueryHandler<FindPrincipal> {
  constructor(private readonly readModels: ReadModels) {}

  execute({ org, name }: FindPrincipal): Promise<PrincipalDoc | undefined> {
    return this.readModels.get(principals, scoped(org, name));
  }
}
