import { Query, QueryHandler, type IQueryHandler } from "@nestjs/cqrs";
import { type OrganisationDoc, organisations } from "../../../projections/organisations";
import type { Page, PageRequest } from "../../core/page";
import { ReadModels } from "../../core/read-models";

export class ListOrganisations extends Query<Page<OrganisationDoc>> {
  constructor(readonly page: PageRequest) {
    super();
  }
}

@QueryHandler(ListOrganisations)
export class ListOrganisationsHandler implements IQueryHandler<ListOrganisations> {
  constructor(private readonly readModels: ReadModels) {}

  execute({ page }: ListOrganisations): Promise<Page<OrganisationDoc>> {
    return this.readModels.page(organisations, { ...page, prefix: "" });
  }
}
