import { Query, QueryHandler, type IQueryHandler } from "@nestjs/cqrs";
import {
  cloudInventory,
  inventoryPrefix,
  type MachineDoc,
} from "../../../projections/cloud-inventory";
import type { Page, PageRequest } from "../../core/page";
import { ReadModels } from "../../core/read-models";
import type { Kind } from "../domain/events";

export class ListInventory extends Query<Page<MachineDoc>> {
  constructor(
    readonly org: string,
    readonly kind: Kind,
    readonly page: PageRequest,
  ) {
    super();
  }
}

@QueryHandler(ListInventory)
export class ListInventoryHandler implements IQueryHandler<ListInventory> {
  constructor(private readonly readModels: ReadModels) {}

  execute({ org, kind, page }: ListInventory): Promise<Page<MachineDoc>> {
    return this.readModels.page(cloudInventory, { ...page, prefix: inventoryPrefix(org, kind) });
  }
}
