import { type IQueryHandler, Query, QueryBus, QueryHandler } from "@nestjs/cqrs";
import { type KernelDoc, kernels } from "../../../projections/kernels";
import { ownerKey } from "../../core/account";
import type { Principal } from "../../core/caller";
import { LogTail } from "../../core/log-tail";
import { mapPage, type Page, pageOf, type PageRequest } from "../../core/page";
import { ReadModels } from "../../core/read-models";
import { LiveKernels } from "../live-kernels";
import { ResolveOwner } from "./resolve-owner.query";

/** The newest first: a user's own, or for an administrator everyone's. */
export class ListKernels extends Query<Page<KernelDoc>> {
  constructor(
    readonly principal: Principal,
    readonly filter: { accessKey?: string; ended: boolean },
    readonly page: PageRequest,
  ) {
    super();
  }
}

@QueryHandler(ListKernels)
export class ListKernelsHandler implements IQueryHandler<ListKernels> {
  constructor(
    private readonly readModels: ReadModels,
    private readonly live: LiveKernels,
    private readonly tail: LogTail,
    private readonly queries: QueryBus,
  ) {}

  async execute({ principal, filter, page }: ListKernels): Promise<Page<KernelDoc>> {
    const { org, role } = principal;
    const named = await this.queries.execute(new ResolveOwner(principal, filter.accessKey));
    const owner = named ?? (role === "admin" ? undefined : principal);
    const range = owner
      ? { index: "owned", prefix: ownerKey(org, owner) }
      : { index: "created", prefix: `${org}/` };
    const found = filter.ended
      ? await this.readModels.page(kernels, { ...range, ...page, descending: true })
      : await this.living(org, range.prefix, page);
    return mapPage(found, (doc) => this.live.withStats(doc));
  }

  private async living(
    org: string,
    prefix: string,
    { limit, after = "~" }: PageRequest,
  ): Promise<Page<KernelDoc>> {
    await this.tail.caughtUp();
    const docs = this.live
      .in(org)
      .filter(
        (doc) => ownerKey(org, doc.account).startsWith(prefix) && doc.createdPosition < after,
      );
    return pageOf(docs.reverse(), limit, (doc) => doc.createdPosition);
  }
}
