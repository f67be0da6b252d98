import { Query, QueryHandler, type IQueryHandler } from "@nestjs/cqrs";
import { type EnrolmentTokenDoc, enrolmentTokens } from "../../../projections/enrolment-tokens";
import type { Page, PageRequest } from "../../core/page";
import { ReadModels } from "../../core/read-models";

/** Those that have neither expired nor been revoked, the soonest to expire first. */
export class ListEnrolmentTokens extends Query<Page<EnrolmentTokenDoc>> {
  constructor(
    readonly org: string,
    readonly page: PageRequest,
  ) {
    super();
  }
}

@QueryHandler(ListEnrolmentTokens)
export class ListEnrolmentTokensHandler implements IQueryHandler<ListEnrolmentTokens> {
  constructor(private readonly readModels: ReadModels) {}

  execute({ org, page }: ListEnrolmentTokens): Promise<Page<EnrolmentTokenDoc>> {
    const range = { limit: page.limit, after: page.after ?? new Date().toISOString() };
    return this.readModels.page(enrolmentTokens, { ...range, index: "expiry", prefix: `${org}/` });
  }
}
