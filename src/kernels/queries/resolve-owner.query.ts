import { type IQueryHandler, Query, QueryBus, QueryHandler } from "@nestjs/cqrs";
import { ListUsers } from "../../access/queries/list-users.query";
import type { Account } from "../../core/account";
import type { Principal } from "../../core/caller";
import { everyItem } from "../../core/page";
import { Refusal } from "../../core/refusal";

/** Whose kernels an access key stands for. Only an administrator may give another user's. */
export class ResolveOwner extends Query<Pick<Account, "name" | "since"> | undefined> {
  constructor(
    readonly principal: Principal,
    readonly accessKey: string | undefined,
  ) {
    super();
  }
}

@QueryHandler(ResolveOwner)
export class ResolveOwnerHandler implements IQueryHandler<ResolveOwner> {
  constructor(private readonly queries: QueryBus) {}

  async execute({
    principal,
    accessKey,
  }: ResolveOwner): Promise<Pick<Account, "name" | "since"> | undefined> {
    if (accessKey === undefined) return undefined;
    if (accessKey === principal.accessKey) return principal;
    if (principal.role !== "admin")
      throw new Refusal("forbidden", "Only an administrator may give another user's access key.");
    const users = await everyItem((after) =>
      this.queries.execute(new ListUsers(principal.org, { limit: 1000, after })),
    );
    const owner = users.find((user) => user.accessKey === accessKey);
    if (!owner) throw new Refusal("not_found", "No user has that access key.");
    return { name: owner.name, since: owner.createdAt };
  }
}
