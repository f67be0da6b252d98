import { type IQueryHandler, Query, QueryBus, QueryHandler } from "@nestjs/cqrs";
import { type KernelDoc, kernels } from "../../../projections/kernels";
import { mayChange, ownerKey } from "../../core/account";
import type { Principal } from "../../core/caller";
import { scoped } from "../../core/events";
import { ReadModels } from "../../core/read-models";
import { isFinal, KERNEL_NAME_PATTERN } from "../domain/events";
import { noSuchKernel } from "../domain/problem";
import { LiveKernels } from "../live-kernels";
import { ResolveOwner } from "./resolve-owner.query";

/** By its name among its owner's, or by its id. Only its owner and administrators find it. */
export class GetKernel extends Query<KernelDoc> {
  constructor(
    readonly principal: Principal,
    readonly nameOrId: string,
    readonly options: { accessKey?: string; ended?: boolean } = {},
  ) {
    super();
  }
}

@QueryHandler(GetKernel)
export class GetKernelHandler implements IQueryHandler<GetKernel> {
  constructor(
    private readonly readModels: ReadModels,
    private readonly live: LiveKernels,
    private readonly queries: QueryBus,
  ) {}

  async execute({ principal, nameOrId, options }: GetKernel): Promise<KernelDoc> {
    const { org } = principal;
    const owner =
      (await this.queries.execute(new ResolveOwner(principal, options.accessKey))) ?? principal;
    if (!KERNEL_NAME_PATTERN.test(nameOrId)) throw noSuchKernel(nameOrId);
    const prefix = `${ownerKey(org, owner)}${nameOrId}/`;
    const latest = await this.readModels.page(kernels, {
      index: "named",
      prefix,
      descending: true,
      limit: 1,
    });
    const found = latest.items[0] ?? (await this.readModels.get(kernels, scoped(org, nameOrId)));
    if (!found || !mayChange(principal, found.account) || (isFinal(found.state) && !options.ended))
      throw noSuchKernel(nameOrId);
    return this.live.withStats(found);
  }
}
