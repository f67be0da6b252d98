import { type IQueryHandler, Query, QueryHandler } from "@nestjs/cqrs";
import { type WorkflowDoc, workflows } from "../../../projections/workflows";
import { ownerKey } from "../../core/account";
import type { Principal } from "../../core/caller";
import type { Page, PageRequest } from "../../core/page";
import { ReadModels } from "../../core/read-models";
import { compileWildcards } from "../../wire/glob";
import { maySee, seesOthers } from "../domain/visibility";

/**
 * The principal's own, or all that they may see whose owner's DN matches a pattern. The newest
 * first; a page may be short.
 */
export class ListWorkflows extends Query<Page<WorkflowDoc>> {
  constructor(
    readonly principal: Principal,
    readonly page: PageRequest,
    readonly owner?: string,
  ) {
    super();
  }
}

@QueryHandler(ListWorkflows)
export class ListWorkflowsHandler implements IQueryHandler<ListWorkflows> {
  constructor(private readonly readModels: ReadModels) {}

  async execute({ principal, page, owner }: ListWorkflows): Promise<Page<WorkflowDoc>> {
    const range =
      owner !== undefined && seesOthers(principal)
        ? { index: "created", prefix: `${principal.org}/` }
        : { index: "owner", prefix: ownerKey(principal.org, principal) };
    const found = await this.readModels.page(workflows, {
      ...range,
      limit: page.limit,
      after: page.after,
      descending: true,
    });
    const matches = compileWildcards(owner ?? "*");
    return {
      ...found,
      items: found.items.filter(({ account }) => maySee(principal, account) && matches(account.dn)),
    };
  }
}
