import { Query, QueryHandler, type IQueryHandler } from "@nestjs/cqrs";
import { cloudOperations, type OperationDoc } from "../../../projections/cloud-operations";
import { scoped } from "../../core/events";
import { ReadModels } from "../../core/read-models";
import { Refusal } from "../../core/refusal";

export class GetOperation extends Query<OperationDoc> {
  constructor(
    readonly org: string,
    readonly id: string,
  ) {
    super();
  }
}

@QueryHandler(GetOperation)
export class GetOperationHandler implements IQueryHandler<GetOperation> {
  constructor(private readonly readModels: ReadModels) {}

  async execute({ org, id }: GetOperation): Promise<OperationDoc> {
    const found =
      /^[0-9a-f-]{36}$/.test(id) && (await this.readModels.get(cloudOperations, scoped(org, id)));
    if (!found) throw new Refusal("not_found", "There is no such operation.");
    return found;
  }
}
